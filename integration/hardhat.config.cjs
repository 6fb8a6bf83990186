module.exports = {
  networks: {
    hardhat: {
      initialDate: new Date(Number(process.env.GENESIS_TIME) * 1000).toISOString(),
      initialBaseFeePerGas: 0,
      mining: { auto: false, interval: 0, mempool: { order: 'fifo' } },
    },
  },
};
