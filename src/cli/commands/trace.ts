import { setTimeout as sleep } from 'node:timers/promises';
import type { ClientFilter, Trace, TraceList } from '../../observability/console-api.ts';
import { printable } from '../../util/printable.ts';
import { defineCommand, UsageError, wholeNumber } from '../command.ts';
import { eventText, traceTable } from '../connection-text.ts';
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
  help: `Print what one device sends, and what the running adapters do with it
The device is named by its id, auth-id or username, and need not be connected yet. Ctrl-C ends the trace.`,
  flags: {
    ...CONSOLE_FLAGS,
    payloads: { help: 'Also print the first 1,024 bytes of each payload' },
    seconds: { value: '<n>', help: 'End after this time (300)' },
    list: { help: 'List the traces that run, and the last that have ended' },
    open: { value: '<id>', help: 'Print the trace that has this id in the list. Ctrl-C leaves it running' },
    stop: { value: '<id>', help: 'End that trace' },
  },
  async run({ flags, operands: [device], json, print }) {
    const { list, open, stop: toStop, payloads } = flags;
    const filter = filterOf(flags, device);
    const seconds = flags.seconds === undefined ? undefined : wholeNumber('seconds', flags.seconds, 1, 3600);
    const id = open ?? toStop;
    if (list || id !== undefined) {
      if ([list, open, toStop, payloads, seconds, ...Object.values(filter)].filter(Boolean).length > 1) {
        throw new UsageError('--list, --open and --stop go with no other option but --url, --data-dir and --json');
      }
      if (id !== undefined && !/^[\da-f]+$/.test(id))
        throw new UsageError('Give the id of a trace, as --list shows it');
    } else if (!targetOf(filter)) throw new UsageError('Name a device, or give --client-id or --address');
    const client = new ConsoleClient(flags);
    if (list) {
      const { traces } = await client.call<TraceList>('GET', 'traces');
      if (json) for (const trace of traces) print('', trace);
      else if (traces.length > 0) console.log(traceTable(traces));
      else console.error('There is no trace');
      return;
    }
    if (toStop !== undefined) {
      const stopped = await client.call<Trace>('DELETE', `traces/${toStop}`, { after: Number.MAX_SAFE_INTEGER });
      return print(ENDINGS[stopped.state as keyof typeof ENDINGS], stopped);
    }

    let trace = await (open === undefined
      ? client.call<Trace>('POST', 'traces', { ...filter, payloads, seconds })
      : client.call<Trace>('GET', `traces/${open}`));
    let isLeaving = false;
    const leave = (): void => {
      isLeaving = true;
    };
    void stopRequested().then(leave);
    process.stdout.once('error', leave);
    console.error(`Tracing ${printable(targetOf(trace.filter))} for ${(trace.endsAt - trace.startedAt) / 1000} s`);
    for (let reported = ''; ; ) {
      const missing = printable(trace.missing?.join(', ') ?? '');
      if (missing !== reported)
        console.error(missing ? `No answer from ${missing}` : 'All instances that are alive answer again');
      reported = missing;
      for (const event of trace.events) print(eventText(event), event);
      if (trace.state !== 'running') return console.error(ENDINGS[trace.state]);
      await sleep(POLL_MS);
      if (isLeaving && open !== undefined) return;
      trace = await client.call<Trace>(isLeaving ? 'DELETE' : 'GET', `traces/${trace.id}`, { after: trace.next });
    }
  },
});

function targetOf({ device, clientId, address }: ClientFilter): string {
  return device || clientId || address || '';
}
