// Command ethclient lets a test drive go-ethereum's client library.
//
// It reads one JSON command a line, runs each at once, and writes one JSON line for each reply,
// head, log or error. integration/clients/driver.ts is the other end, and describes the lines.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"math/big"
	"os"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum"
	"github.com/ethereum/go-ethereum/accounts/abi"
	"github.com/ethereum/go-ethereum/accounts/abi/bind"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethclient"
	"github.com/ethereum/go-ethereum/rpc"
)

type object = map[string]any

type setup struct {
	URL        string
	Transport  string
	IsBatching bool
	Key        hexutil.Bytes
	PollMs     time.Duration
	ABI        abi.ABI
	Bytecode   hexutil.Bytes
}

type command struct {
	ID        int
	Name      string
	Contract  common.Address
	Value     int64
	Hash      common.Hash
	Addresses []common.Address
}

type driver struct {
	setup
	client *ethclient.Client
	signer *bind.TransactOpts
}

var (
	ctx        = context.Background()
	outputLock sync.Mutex
)

func emit(line object) {
	outputLock.Lock()
	defer outputLock.Unlock()
	check(json.NewEncoder(os.Stdout).Encode(line))
}

// check ends the program at an error outside a command, which the test then reports.
func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func main() {
	input := json.NewDecoder(os.Stdin)
	var d driver
	check(input.Decode(&d.setup))
	d.client = must(ethclient.Dial(d.URL))
	key := must(crypto.ToECDSA(d.Key))
	d.signer = must(bind.NewKeyedTransactorWithChainID(key, must(d.client.ChainID(ctx))))
	for input.More() {
		var c command
		check(input.Decode(&c))
		go func() {
			if result, err := d.run(c); err != nil {
				emit(object{"id": c.ID, "error": err.Error()})
			} else {
				emit(object{"id": c.ID, "result": result})
			}
		}()
	}
}

func (d *driver) run(c command) (any, error) {
	switch c.Name {
	case "deploy":
		_, tx, _, err := bind.DeployContract(d.signer, d.ABI, d.Bytecode, d.client)
		return hashOf(tx, err)
	case "ping":
		contract := bind.NewBoundContract(c.Contract, d.ABI, d.client, d.client, d.client)
		return hashOf(contract.Transact(d.signer, "ping", big.NewInt(c.Value)))
	case "receipt":
		return d.receipt(c.Hash)
	case "balances":
		return d.balances(c.Addresses)
	case "follow":
		if d.Transport == "HTTP" {
			return nil, d.poll(c.Contract)
		}
		return nil, d.subscribe(c.Contract)
	}
	return nil, fmt.Errorf("unknown command %q", c.Name)
}

func hashOf(tx *types.Transaction, err error) (any, error) {
	if err != nil {
		return nil, err
	}
	return tx.Hash(), nil
}

// receipt does not use bind.WaitMined, which would hide a failed call by trying again.
func (d *driver) receipt(hash common.Hash) (any, error) {
	for ; ; time.Sleep(d.PollMs * time.Millisecond) {
		receipt, err := d.client.TransactionReceipt(ctx, hash)
		if err == ethereum.NotFound {
			continue
		}
		if err != nil {
			return nil, err
		}
		isSuccess := receipt.Status == types.ReceiptStatusSuccessful
		return object{"isSuccess": isSuccess, "contractAddress": receipt.ContractAddress}, nil
	}
}

func (d *driver) balances(addresses []common.Address) (any, error) {
	balances := make([]hexutil.Big, len(addresses))
	calls := make([]rpc.BatchElem, len(addresses))
	var pending sync.WaitGroup
	for i, address := range addresses {
		if d.IsBatching {
			args := []any{address, "latest"}
			calls[i] = rpc.BatchElem{Method: "eth_getBalance", Args: args, Result: &balances[i]}
			continue
		}
		pending.Go(func() {
			balance, err := d.client.BalanceAt(ctx, address, nil)
			if calls[i].Error = err; err == nil {
				balances[i] = hexutil.Big(*balance)
			}
		})
	}
	pending.Wait()
	if d.IsBatching {
		if err := d.client.Client().BatchCall(calls); err != nil {
			return nil, err
		}
	}
	for _, call := range calls {
		if call.Error != nil {
			return nil, call.Error
		}
	}
	return balances, nil
}

// A Header is written with a hash that is computed from its fields, so a lost field shows.
func (d *driver) subscribe(contract common.Address) error {
	heads, logs := make(chan *types.Header), make(chan types.Log)
	headStream, err := d.client.SubscribeNewHead(ctx, heads)
	if err != nil {
		return err
	}
	query := ethereum.FilterQuery{Addresses: []common.Address{contract}}
	logStream, err := d.client.SubscribeFilterLogs(ctx, query, logs)
	if err != nil {
		return err
	}
	go func() {
		for {
			select {
			case head := <-heads:
				emit(object{"head": head})
			case entry := <-logs:
				emit(object{"log": entry})
			case err := <-headStream.Err():
				log.Fatal("the head subscription ended: ", err)
			case err := <-logStream.Err():
				log.Fatal("the log subscription ended: ", err)
			}
		}
	}()
	return nil
}

// poll uses filters through the RPC client, because ethclient has no methods for them.
func (d *driver) poll(contract common.Address) error {
	raw := d.client.Client()
	var blockFilter, logFilter string
	if err := raw.Call(&blockFilter, "eth_newBlockFilter"); err != nil {
		return err
	}
	if err := raw.Call(&logFilter, "eth_newFilter", object{"address": contract}); err != nil {
		return err
	}
	go func() {
		for ; ; time.Sleep(d.PollMs * time.Millisecond) {
			var hashes []common.Hash
			check(raw.Call(&hashes, "eth_getFilterChanges", blockFilter))
			for _, hash := range hashes {
				emit(object{"head": must(d.client.HeaderByHash(ctx, hash))})
			}
			var logs []types.Log
			check(raw.Call(&logs, "eth_getFilterChanges", logFilter))
			for _, entry := range logs {
				emit(object{"log": entry})
			}
		}
	}()
	return nil
}
