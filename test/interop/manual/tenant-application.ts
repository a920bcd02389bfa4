// Runs on a page's machine, as the application of acme and as the devices of acme and acme2. Prints what it saw.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { connectAsync } from 'mqtt';
import rhea from 'rhea';
import { until } from '../../support/until.ts';

const [broker, virtualHost] = process.argv.slice(2);
const PATIENCE_MS = 60_000;
const APPLICATION = { username: 'acme-app', password: 'app-secret' };
const OPERATOR = { username: 'mooring', password: 'broker-secret' };
const REPLY_TO = 'command_response/acme/app';

const rabbitMq = (queues, exchanges) => ({
  queue: (name) => `${queues}/${encodeURIComponent(name)}`,
  commands: `${exchanges}/command_exchange%2Facme`,
  otherTargets: [`${exchanges}/amq.topic/notification%2Fregistry-device`],
  otherSources: [],
});
const { queue, commands, otherTargets, otherSources } = {
  rabbitmq3: rabbitMq('/amq/queue', '/exchange'),
  rabbitmq4: rabbitMq('/queues', '/exchanges'),
  artemis: {
    queue: (name) => name,
    commands: 'command/acme',
    otherTargets: ['command/acme2::command/acme2', 'notification/registry-device'],
    otherSources: ['event/#', 'event/acme2::event/acme2', 'event/acme::event/acme2', `${REPLY_TO}::event/acme3`],
  },
}[broker];

/** Each link has a connection of its own, since a refusal may end that. */
function open(login, role, address) {
  const container = rhea.create_container();
  const hostname = virtualHost && `vhost:${virtualHost}`;
  const connection = container.connect({ host: '127.0.0.1', port: 5672, hostname, reconnect: false, ...login });
  const terminus = { address, capabilities: ['queue'] };
  const link =
    role === 'sender' ? connection.open_sender({ target: terminus }) : connection.open_receiver({ source: terminus });
  const refusal = new Promise((resolve) => {
    for (const event of ['sender_error', 'receiver_error', 'session_error', 'connection_error', 'rejected']) {
      container.on(event, ({ session, delivery }) => {
        const error = delivery?.remote_state.error ?? link.error ?? session?.error ?? connection.error;
        resolve(`${error?.condition} ${error?.description}`);
      });
    }
  });
  return { link, refusal };
}

function send(login, address, { subject, to = 'command/acme/pump', ...fields }) {
  const { link, refusal } = open(login, 'sender', address);
  const body = rhea.message.data_section(Buffer.from('on'));
  link.once('sendable', () => link.send({ to, subject, message_id: subject, body, ...fields }));
  return Promise.race([refusal, once(link, 'accepted').then(() => 'accepted')]);
}

/** Resolves to the first payload, or to the refusal. */
function receive(address) {
  const { link, refusal } = open(APPLICATION, 'receiver', address);
  const payload = new Promise((resolve) =>
    link.on('message', ({ message: { body } }) => body?.content?.length > 0 && resolve(String(body.content))),
  );
  return Promise.race([refusal, payload]);
}

async function connectDevice(tenant, payload) {
  const client = await connectAsync('mqtt://127.0.0.1', { username: `pump@${tenant}`, password: 's3cret' });
  const names = [];
  client.on('message', (topic) => {
    const [requestId, name] = topic.split('/').slice(4);
    names.push(name);
    if (requestId) client.publish(`command///res/${requestId}/200`, 'done', { qos: 1 });
  });
  await client.subscribeAsync('command///req/#', { qos: 1 });
  for (const topic of ['telemetry', 'event']) await client.publishAsync(topic, payload, { qos: 1 });
  return { client, names };
}

setTimeout(() => {
  throw new Error('The broker neither served nor refused a link');
}, 2 * PATIENCE_MS);
const seen = { refusals: {}, received: {} };
const [own, other] = [await connectDevice('acme', 'own'), await connectDevice('acme2', 'other')];

const foreign = { subject: 'foreign', to: 'command/acme2/pump' };
const queuesOfOthers = ['command/acme2', 'event/acme2', 'telemetry/acme2', 'telemetry/acme'];
for (const address of [...queuesOfOthers.map(queue), ...otherTargets]) {
  seen.refusals[`send to ${address}`] = await send(APPLICATION, address, foreign);
}
const unreadable = ['telemetry/acme2', 'event/acme2', 'command/acme2', 'command/acme'];
for (const address of [...unreadable.map(queue), ...otherSources]) {
  seen.refusals[`receive from ${address}`] = await receive(address);
}

await send(APPLICATION, commands, foreign);
await send(APPLICATION, commands, { subject: 'foreign-reply', reply_to: 'command_response/acme2/app' });
if (broker === 'artemis') {
  await send(APPLICATION, commands, { subject: 'own', reply_to: REPLY_TO });
  seen.received.response = await receive(REPLY_TO);
} else {
  // It declares a queue for the response, which each version of RabbitMQ wants done in its own way.
  const network = `amqp://${APPLICATION.username}:${APPLICATION.password}@127.0.0.1/${virtualHost}`;
  const flags = ['--tenant', 'acme', '--timeout', '60', '--network', network, '--json'];
  const { stdout } = await promisify(execFile)('mooring', ['command', 'pump', 'own', ...flags]);
  seen.received.response = JSON.parse(stdout).payload;
}
for (const kind of ['telemetry', 'event']) seen.received[kind] = await receive(queue(`${kind}/acme`));
await send(OPERATOR, queue('command/acme2'), { ...foreign, subject: 'operator' });
await until(() => other.names.includes('operator'), PATIENCE_MS);

await Promise.all([own.client.endAsync(), other.client.endAsync()]);
process.stdout.write(JSON.stringify({ ...seen, commands: { acme: own.names, acme2: other.names } }), () =>
  process.exit(),
);
