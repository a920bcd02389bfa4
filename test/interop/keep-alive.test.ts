import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { sharedFakeSite } from '../support/fake-site.ts';
import { debianPackages } from './peers/install.ts';
import { startProgram } from './peers/program.ts';

const site = sharedFakeSite(test, { HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: 60_000 });
/** The least that Mosquitto allows. */
const KEEP_ALIVE = 5;
const MESSAGES = 1500;

const PAHO = `
import sys, paho.mqtt.client as mqtt
client = mqtt.Client()
client.username_pw_set(sys.argv[2], "secret")
client.on_connect = lambda *_: [client.publish("t", "x" * 1000) for _ in range(${MESSAGES})]
client.connect("127.0.0.1", int(sys.argv[1]), ${KEEP_ALIVE})
client.loop_forever()`;

for (const [name, start] of [
  ['Paho', (t, port, user) => startProgram(t, '/usr/bin/python3', ['-c', PAHO, port, user])],
  [
    'Mosquitto',
    (t, port, user) => {
      const login = ['-h', '127.0.0.1', '-p', port, '-u', user, '-P', 'secret', '-k', KEEP_ALIVE];
      const program = startProgram(t, 'mosquitto_pub', [...login, '-t', 't', '-l']);
      for (let at = 0; at < MESSAGES; at++) program.tell('x'.repeat(1000));
    },
  ],
]) {
  test(`${name} stays connected although its socket is no longer read`, async (t) => {
    await debianPackages('python3-paho-mqtt', 'mosquitto-clients');
    const { id, telemetry } = site.tenant();
    telemetry.credit = 0;
    start(t, site.adapter.ports.mqtt, `d@${id}`);
    await site.adapter.logged({ msg: 'device connected', tenantId: id });
    await sleep(3 * KEEP_ALIVE * 1000);
    telemetry.grant(Number.POSITIVE_INFINITY);
    await telemetry.received(MESSAGES);
    t.deepEqual(
      site.adapter.log.filter(({ tenantId }) => tenantId === id).map(({ msg }) => msg),
      ['device connected'],
    );
  });
}
