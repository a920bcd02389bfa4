// The consumer as a process of its own: this file is both its entry and the way to start it.
import { fork, type Serializable } from 'node:child_process';
import type { EventEmitter } from 'node:events';
import { type Endpoint, expose, type Remote, wrap } from 'comlink';
import { Consumer } from './consumer.ts';

export interface ConsumerProcess {
  readonly pid: number;
  readonly remote: Remote<Consumer>;
  stop(): void;
}

export function startConsumer(): ConsumerProcess {
  const child = fork(import.meta.filename, { serialization: 'advanced', execArgv: [] });
  // Calls to it would wait for ever.
  child.on('exit', () => {
    if (!child.killed) throw new Error('the consumer has died');
  });
  const remote = wrap<Consumer>(endpointOf(child, (message) => child.send(message)));
  return { pid: child.pid as number, remote, stop: () => child.kill() };
}

function endpointOf(channel: EventEmitter, postMessage: (message: Serializable) => void): Endpoint {
  return {
    postMessage,
    addEventListener: (_type: string, listener: unknown) =>
      channel.on('message', (data) => (listener as (event: { data: unknown }) => void)({ data })),
    removeEventListener() {},
  };
}

if (import.meta.main) {
  const parent = endpointOf(process, (message) => process.send?.(message));
  expose(new Consumer(), parent);
  process.on('disconnect', () => process.exit());
}
