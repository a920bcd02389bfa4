import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { UserError } from '../util/user-error.ts';
import { workerUrl } from '../util/worker-url.ts';

/** A server that is listening. */
export interface ListeningServer {
  readonly port: number;
  close(): Promise<void>;
}

export type ServiceName = 'lookups' | 'management' | 'network';

export type StartReport = { readonly port: number } | { readonly userError: string };

/** Runs a service on a thread of its own, so that its disk writes delay nobody else. Its crash ends the process. */
export async function startOnThread<Options>(name: ServiceName, options: Options): Promise<ListeningServer> {
  const worker = new Worker(workerUrl('bundled-service'), { name, workerData: { name, options } });
  const [report] = (await once(worker, 'message')) as [StartReport];
  if ('userError' in report) {
    await worker.terminate();
    throw new UserError(report.userError);
  }
  return {
    port: report.port,
    async close() {
      worker.postMessage('close');
      await once(worker, 'message');
      await worker.terminate();
    },
  };
}

/** Waits for all. If one fails, the others are closed again. */
export async function startTogether<Starts extends readonly Promise<Pick<ListeningServer, 'close'>>[] | []>(
  starts: Starts,
): Promise<{ -readonly [At in keyof Starts]: Awaited<Starts[At]> }> {
  const results = await Promise.allSettled<Pick<ListeningServer, 'close'>>(starts);
  if (results.some(({ status }) => status === 'rejected')) {
    await Promise.all(results.map((result) => result.status === 'fulfilled' && result.value.close()));
  }
  return Promise.all(starts);
}
