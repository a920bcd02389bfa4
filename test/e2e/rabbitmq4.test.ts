// The rabbitmq4 scheme in every profile. The broker is a stand-in, written from RabbitMQ's source.
import test from 'ava';
import { fileScope } from '../support/adapter.ts';
import { profileScenarios } from '../support/broker-profiles.ts';
import { runMooring } from '../support/run-mooring.ts';
import { startRabbitMq4 } from '../support/scripted-rabbitmq4.ts';
import { startSite } from '../support/site.ts';

const scope = fileScope();
const broker = await startRabbitMq4(scope);

/** An application declares its queues itself. */
function addressOf(address) {
  if (!broker.queues.has(address)) broker.declare(address);
  return `/queues/${encodeURIComponent(address)}`;
}

const login = { username: 'mooring', password: 'secret' };
const settings = { MOORING_BROKER: 'rabbitmq4', MOORING_SINGLE_THREAD: true, MOORING_SHARDS: 1 };
const site = await startSite({ port: broker.port, login, addressOf, settings });
const adapter = await site.adapter();
test.after.always(async () => {
  await site.close();
  await scope.close();
});

profileScenarios(test, site, adapter, 'rabbitmq4');

test.serial("check fails with the address and the broker's reason, and names the right scheme", async (t) => {
  const peers = ['--network', `amqp://127.0.0.1:${broker.port}`, '--registry', `amqp://127.0.0.1:${site.registryPort}`];
  const { code, stdout, stderr } = await runMooring(t, ['check', ...peers, '--broker', 'rabbitmq3']).ended;
  t.is(code, 1);
  t.regex(
    stderr,
    /refuses telemetry\/DEFAULT_TENANT: .*\/queue\/telemetry%2FDEFAULT_TENANT.*amqp_address_v1_not_permitted/,
  );
  t.regex(stdout, /is RabbitMQ 4, not RabbitMQ 3\. Use --broker rabbitmq4/);
});
