// Loaded with --import into every thread of the adapter. It gives each actor a probe.
import { once } from 'node:events';
import { connect } from 'node:net';
import { isMainThread, threadName } from 'node:worker_threads';
import { expose } from 'comlink';
import { ACTORS } from '../servers/actors.ts';
import { Probe } from './probe.ts';
import { endpointOver, PORT_VARIABLE } from './probe-channel.ts';

const actor = isMainThread ? 'main' : ACTORS.find((kind) => threadName?.startsWith(`${kind}-`));

if (actor !== undefined) {
  const socket = connect({ host: '127.0.0.1', port: Number(process.env[PORT_VARIABLE]), noDelay: true });
  await once(socket, 'connect');
  expose(new Probe(actor), endpointOver(socket));
}
