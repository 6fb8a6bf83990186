import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { GenericContainer } from 'testcontainers';
import { beforeAll, describe, it } from 'vitest';
import { LODESTAR_ENV } from '../../test/kit/real/beacon-network.js';
import { gethFrom } from '../../test/kit/real/geth.js';
import { beaconFailover } from '../scenarios/beacon-failover.js';
import { clientLibraries, JAVASCRIPT } from '../scenarios/client-libraries.js';
import { elFaults } from '../scenarios/el-faults.js';
import { startContainer } from './start-container.js';

const SOCKET = '/var/run/docker.sock';
const VIXY_IMAGE = 'vixy-ts:integration';
const GETH_IMAGE = 'ethereum/client-go:v1.17.10';
const LODESTAR_IMAGE = 'chainsafe/lodestar:v1.5.1';

function whyNot() {
  if (process.env.SKIP_CONTAINERS) return 'SKIP_CONTAINERS is set';
  if (!process.env.DOCKER_HOST && !existsSync(SOCKET)) {
    return `no container engine: DOCKER_HOST is not set, and ${SOCKET} does not exist`;
  }
  return process.platform === 'linux' ? null : 'they need host networking, as on Linux';
}

const vixy = (source) =>
  startContainer(
    new GenericContainer(VIXY_IMAGE)
      .withCopyFilesToContainer([{ source, target: '/etc/vixy/config.toml', mode: 0o644 }])
      .withCommand(['-c', '/etc/vixy/config.toml', '-l', '127.0.0.1:0']),
  );

const geth = gethFrom((args, source) =>
  startContainer(
    new GenericContainer(GETH_IMAGE)
      .withCopyDirectoriesToContainer([{ source, target: '/node' }])
      .withWorkingDir('/node')
      .withCommand(args),
  ),
);

const lodestar = (args) =>
  startContainer(
    new GenericContainer(LODESTAR_IMAGE).withEnvironment(LODESTAR_ENV).withCommand(args),
  );

const SCENARIOS = {
  'faults on geth': () => elFaults(geth, vixy),
  'client libraries on geth': () => clientLibraries(geth, JAVASCRIPT, vixy),
  'a validator on Lodestar': () => beaconFailover(lodestar, vixy),
};

describe("in containers, through the project's image", () => {
  const reason = whyNot();
  if (reason) {
    for (const name of Object.keys(SCENARIOS)) it(name, ({ skip }) => skip(reason));
    return;
  }
  beforeAll(async () => {
    await GenericContainer.fromDockerfile(join(import.meta.dirname, '../..')).build(VIXY_IMAGE);
  }, 900_000);
  for (const [name, scenario] of Object.entries(SCENARIOS)) describe(name, scenario);
});
