import fc from 'fast-check';

const some = (size) =>
  fc.constantFrom('a', 'b', 'c', 'd').map((digit) => `0x${digit.repeat(size * 2)}`);
const anyCase = (hex) =>
  hex.chain((text) => fc.constantFrom(text, `0x${text.slice(2).toUpperCase()}`));
const address = anyCase(some(20));
const topic = anyCase(some(32));

/** Valid criteria over so few values that logs often match. */
export const criteria = fc.record(
  {
    address: fc.oneof(fc.constant(null), address, fc.array(address, { maxLength: 3 })),
    topics: fc.option(
      fc.array(fc.oneof(fc.constant(null), topic, fc.array(fc.option(topic), { maxLength: 3 })), {
        maxLength: 4,
      }),
    ),
  },
  { requiredKeys: [] },
);

export const logs = fc.array(
  fc.record({ address, topics: fc.array(topic, { maxLength: 4 }), data: fc.constant('0x') }),
  { maxLength: 12 },
);
