import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { GenericContainer } from 'testcontainers';
import { beforeAll, describe, it } from 'vitest';
import { LODESTAR_ENV } from '../../test/kit/real/beacon-network.ts';
import { beaconFailover } from '../scenarios/beacon-failover.ts';
import { clientLibraries } from '../scenarios/client-libraries.ts';
import { elFaults } from '../scenarios/el-faults.ts';
import { geth } from './geth.ts';
import { startContainer } from './start-container.ts';

const SOCKET = '/var/run/docker.sock';
const VIXY_IMAGE = 'vixy-ts:integration';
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

const lodestar = (args) =>
  startContainer(
    new GenericContainer(LODESTAR_IMAGE).withEnvironment(LODESTAR_ENV).withCommand(args),
  );

const SCENARIOS = {
  'faults on geth': () => elFaults(geth(), vixy),
  'client libraries on geth': () => clientLibraries(geth(), vixy),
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
