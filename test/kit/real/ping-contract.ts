import { concatHex, parseAbi, toEventSelector } from 'viem';

const abi = parseAbi(['function ping(uint256 value)', 'event Ping(uint256 value)']);

/** A contract whose every call emits `Ping` with the call's argument. */
export const pingContract = {
  abi,
  bytecode: concatHex([
    '0x602e80600b6000396000f3', // Constructor: return the 46 bytes that follow.
    '0x60206004600037', // Copy the argument to memory.
    '0x7f', // Push the topic.
    toEventSelector(abi[1]),
    '0x60206000a100', // LOG1 and stop.
  ]),
};
