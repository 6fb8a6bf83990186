// Command beacon-client runs a validator's duties through go-eth2-client, the beacon client of Vouch.
//
// With a URL, it prints one JSON line for each duty: its name, and its result or error. With
// "answers", it prints the typed answers that a scripted node has to give it. Signatures are zero.
package main

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"log"
	"os"
	"time"

	"github.com/OffchainLabs/go-bitfield"
	"github.com/attestantio/go-eth2-client/api"
	apiv1 "github.com/attestantio/go-eth2-client/api/v1"
	apielectra "github.com/attestantio/go-eth2-client/api/v1/electra"
	"github.com/attestantio/go-eth2-client/http"
	"github.com/attestantio/go-eth2-client/spec"
	"github.com/attestantio/go-eth2-client/spec/altair"
	"github.com/attestantio/go-eth2-client/spec/bellatrix"
	"github.com/attestantio/go-eth2-client/spec/deneb"
	"github.com/attestantio/go-eth2-client/spec/electra"
	"github.com/attestantio/go-eth2-client/spec/phase0"
	"github.com/holiman/uint256"
	"github.com/rs/zerolog"
)

const slot = 101

var out = json.NewEncoder(os.Stdout)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func attestation() *electra.Attestation {
	data := &phase0.AttestationData{
		Slot:            slot,
		BeaconBlockRoot: phase0.Root{1},
		Source:          &phase0.Checkpoint{Epoch: 2, Root: phase0.Root{2}},
		Target:          &phase0.Checkpoint{Epoch: 3, Root: phase0.Root{3}},
	}
	bits, committees := bitfield.NewBitlist(8), bitfield.NewBitvector64()
	bits.SetBitAt(0, true)
	committees.SetBitAt(0, true)
	return &electra.Attestation{AggregationBits: bits, Data: data, CommitteeBits: committees}
}

func contribution() *altair.SyncCommitteeContribution {
	return &altair.SyncCommitteeContribution{Slot: slot, BeaconBlockRoot: phase0.Root{1}, AggregationBits: bitfield.NewBitvector128()}
}

// Nine blobs make it larger than the 1 MiB from which the proxy streams other answers.
func blockContents() *apielectra.BlockContents {
	body := &electra.BeaconBlockBody{
		ETH1Data:           &phase0.ETH1Data{BlockHash: make([]byte, 32)},
		SyncAggregate:      &altair.SyncAggregate{SyncCommitteeBits: bitfield.NewBitvector512()},
		ExecutionPayload:   &deneb.ExecutionPayload{BaseFeePerGas: uint256.NewInt(7)},
		BlobKZGCommitments: make([]deneb.KZGCommitment, 9),
		ExecutionRequests:  &electra.ExecutionRequests{},
	}
	block := &electra.BeaconBlock{Slot: slot, ParentRoot: phase0.Root{1}, Body: body}
	return &apielectra.BlockContents{Block: block, KZGProofs: make([]deneb.KZGProof, 9), Blobs: make([]deneb.Blob, 9)}
}

func report(duty string, result any, err error) {
	line := map[string]any{"duty": duty, "result": result}
	if err != nil {
		line["error"] = err.Error()
	}
	must(0, out.Encode(line))
}

func read[T any](duty string) func(*api.Response[T], error) T {
	return func(response *api.Response[T], err error) T {
		if err != nil {
			log.Fatalf("%s: %v", duty, err)
		}
		report(duty, response.Data, nil)
		return response.Data
	}
}

func main() {
	if os.Args[1] == "answers" {
		block := hex.EncodeToString(must(blockContents().MarshalSSZ()))
		must(0, out.Encode(map[string]any{"block": block, "aggregate": attestation(), "contribution": contribution()}))
		return
	}
	ctx := context.Background()
	options := []http.Parameter{http.WithAddress(os.Args[1]), http.WithTimeout(time.Minute), http.WithLogLevel(zerolog.Disabled)}
	node := must(http.New(ctx, options...)).(*http.Service)
	indices := []phase0.ValidatorIndex{1}
	const version = spec.DataVersionElectra

	feeRecipient := bellatrix.ExecutionAddress{1}
	report("fee recipient", nil, node.SubmitProposalPreparations(ctx, []*apiv1.ProposalPreparation{{ValidatorIndex: 1, FeeRecipient: feeRecipient}}))
	report("subscriptions", nil, node.SubmitBeaconCommitteeSubscriptions(ctx, []*apiv1.BeaconCommitteeSubscription{{ValidatorIndex: 1, Slot: slot, CommitteesAtSlot: 1}}))
	read[[]*apiv1.ProposerDuty]("proposer duties")(node.ProposerDuties(ctx, &api.ProposerDutiesOpts{Epoch: 3}))
	read[[]*apiv1.AttesterDuty]("attester duties")(node.AttesterDuties(ctx, &api.AttesterDutiesOpts{Epoch: 3, Indices: indices}))
	read[[]*apiv1.ValidatorLiveness]("liveness")(node.ValidatorLiveness(ctx, &api.ValidatorLivenessOpts{Epoch: 3, Indices: indices}))

	proposal := must(node.Proposal(ctx, &api.ProposalOpts{Slot: slot})).Data
	report("proposal", []string{must(proposal.Root()).String(), proposal.Value().String()}, nil)
	contents := proposal.Electra
	signed := &apielectra.SignedBlockContents{SignedBlock: &electra.SignedBeaconBlock{Message: contents.Block}, KZGProofs: contents.KZGProofs, Blobs: contents.Blobs}
	report("publish block", nil, node.SubmitProposal(ctx, &api.SubmitProposalOpts{Proposal: &api.VersionedSignedProposal{Version: version, Electra: signed}}))

	vote := attestation()
	vote.Data = read[*phase0.AttestationData]("attestation data")(node.AttestationData(ctx, &api.AttestationDataOpts{Slot: slot}))
	votes := []*spec.VersionedAttestation{{Version: version, ValidatorIndex: &indices[0], Electra: vote}}
	report("publish attestation", nil, node.SubmitAttestations(ctx, &api.SubmitAttestationsOpts{Attestations: votes}))
	aggregate := read[*spec.VersionedAttestation]("aggregate")(node.AggregateAttestation(ctx, &api.AggregateAttestationOpts{Slot: slot, AttestationDataRoot: must(vote.Data.HashTreeRoot())}))
	proofs := []*spec.VersionedSignedAggregateAndProof{{Version: version, Electra: &electra.SignedAggregateAndProof{Message: &electra.AggregateAndProof{Aggregate: aggregate.Electra}}}}
	report("publish aggregate", nil, node.SubmitAggregateAttestations(ctx, &api.SubmitAggregateAttestationsOpts{SignedAggregateAndProofs: proofs}))

	root := read[*phase0.Root]("head root")(node.BeaconBlockRoot(ctx, &api.BeaconBlockRootOpts{Block: "head"}))
	report("publish sync message", nil, node.SubmitSyncCommitteeMessages(ctx, []*altair.SyncCommitteeMessage{{Slot: slot, BeaconBlockRoot: *root}}))
	collected := read[*altair.SyncCommitteeContribution]("contribution")(node.SyncCommitteeContribution(ctx, &api.SyncCommitteeContributionOpts{Slot: slot, BeaconBlockRoot: phase0.Root{1}}))
	report("publish contribution", nil, node.SubmitSyncCommitteeContributions(ctx, []*altair.SignedContributionAndProof{{Message: &altair.ContributionAndProof{Contribution: collected}}}))
}
