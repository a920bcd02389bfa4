import { setTimeout as sleep } from 'node:timers/promises';
import type { Trace } from '../../observability/console-api.ts';
import { printable } from '../../util/printable.ts';
import { defineCommand, UsageError, wholeNumber } from '../command.ts';
import { eventText } from '../connection-text.ts';
import { CONSOLE_FLAGS, ConsoleClient, filterOf } from '../console-client.ts';
import { stopRequested } from '../stop-signal.ts';

const POLL_MS = 200;
const ENDINGS = {
  stopped: 'The trace was stopped',
  expired: 'The trace has ended: its time is over',
  full: 'The trace has ended: it has as many events as it may',
};

export default defineCommand({
  operands: '[device]',
  help: `Print what one device sends, and what a running adapter does with it
The device is named by its id or auth-id, and need not be connected yet. Ctrl-C ends the trace.`,
  flags: {
    ...CONSOLE_FLAGS,
    payloads: { help: 'Also print the first 1,024 bytes of each payload' },
    seconds: { value: '<n>', help: 'End after this time (300)' },
  },
  async run({ flags, operands: [device], print }) {
    const filter = filterOf(flags, device);
    const target = filter.device || filter.clientId || filter.address;
    if (!target) throw new UsageError('Name a device, or give --client-id or --address');
    const seconds = flags.seconds === undefined ? undefined : wholeNumber('seconds', flags.seconds, 1, 3600);
    const client = new ConsoleClient(flags);
    let trace = await client.call<Trace>('POST', 'traces', { ...filter, payloads: flags.payloads, seconds });
    let method: 'GET' | 'DELETE' = 'GET';
    const stop = (): void => {
      method = 'DELETE';
    };
    void stopRequested().then(stop);
    process.stdout.once('error', stop);
    console.error(`Tracing ${printable(target)} for ${(trace.endsAt - trace.startedAt) / 1000} s`);
    for (;;) {
      for (const event of trace.events) print(eventText(event), event);
      if (trace.state !== 'running') return console.error(ENDINGS[trace.state]);
      await sleep(POLL_MS);
      trace = await client.call<Trace>(method, `traces/${trace.id}`, { after: trace.next });
    }
  },
});
