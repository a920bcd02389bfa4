// Calls between the simulation and its probes, as lines of JSON on a loopback socket.
import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { Endpoint } from 'comlink';
import { endpointOf } from '../peer-process.ts';

export const PORT_VARIABLE = 'SIMULATION_PORT';

export function endpointOver(socket: Socket): Endpoint {
  const messages = new EventEmitter();
  createInterface({ input: socket })
    .on('line', (line) => messages.emit('message', JSON.parse(line)))
    // The socket closes next, which is what its owner watches.
    .on('error', () => {});
  return endpointOf(messages, (message) => socket.writable && socket.write(`${JSON.stringify(message)}\n`));
}
