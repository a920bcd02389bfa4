// What the faults share: bare clients that may fail in any way without ending the run.
import { setTimeout as sleep } from 'node:timers/promises';
import { fileScope } from '../../support/adapter.ts';
import { connectRaw } from '../../support/device.ts';
import { until } from '../../support/until.ts';

const LOGIN_RETRY_MS = 100;

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** Runs `use` with a function that opens connections, and closes them all afterwards. */
export async function withClients({ adapter }, use) {
  const scope = fileScope();
  try {
    return await use(() => connectRaw(scope, adapter.ports.mqtt));
  } finally {
    await scope.close();
  }
}

/** Resolves to the CONNACK's return code, or to what happened instead. */
export function tryLogin(scene, tenantId, deviceId, fields) {
  return withClients(scene, async (open) => {
    const { cmd, returnCode } = await (await open()).logIn(tenantId, deviceId, fields);
    return returnCode ?? cmd;
  }).catch(() => 'no answer');
}

/** Tries until the login succeeds, since the registry may be away. */
export function logIn(open, tenantId, deviceId = 'd') {
  return until(async () => {
    const client = await open();
    if ((await client.logIn(tenantId, deviceId)).returnCode === 0) return client;
    client.socket.destroy();
    return sleep(LOGIN_RETRY_MS);
  });
}

/** Has `clients` loops call `act` with a running number, for a seeded time of one to two seconds. */
export async function repeatedly(random, { clients, pauseMs = 10 }, act) {
  const end = performance.now() + random.between(1000, 2000);
  let count = 0;
  async function loop() {
    while (performance.now() < end) await Promise.all([act(count++), sleep(pauseMs)]);
  }
  await Promise.all(times(clients, loop));
}
