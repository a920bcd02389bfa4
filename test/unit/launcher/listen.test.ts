import { EventEmitter } from 'node:events';
import test from 'ava';
import { listen } from '../../../src/launcher/listen.ts';

/** The real ports may be in use by anything, so none is opened. */
function takenServer() {
  const server = new EventEmitter();
  const refuse = () => server.emit('error', Object.assign(new Error('taken'), { code: 'EADDRINUSE' }));
  return Object.assign(server, { listen: () => setImmediate(refuse) && server });
}

test("a taken port that is also RabbitMQ's default names that cause, and the flag", async (t) => {
  const names = { host: '--host', port: '--amqp-port' };
  const messageFor = (port) =>
    listen(takenServer(), { host: '127.0.0.1', port }, names).catch(({ message }) => message);
  for (const port of [15_672, 25_672]) t.regex(await messageFor(port), /RabbitMQ.*--amqp-port$/);
  t.notRegex(await messageFor(1883), /RabbitMQ/);
});
