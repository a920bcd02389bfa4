import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { queueName } from '../../amqp/broker-schemes.ts';
import { decodeUnicode } from '../../config/text.ts';
import { messageOf } from '../../hono/failure.ts';
import { UserError } from '../../util/user-error.ts';
import { APPLICATION_FLAGS, asApplication } from '../application.ts';
import { defineCommand } from '../command.ts';
import { QueueMover } from '../queue-mover.ts';
import { withProgressBar } from './registry-progress.ts';

const QUEUES_AT_ONCE = 16;
const CONNECT_TIMEOUT_MS = 10_000;
const { tenant: _, ...FLAGS } = APPLICATION_FLAGS;

export const moveCommand = defineCommand({
  operands: '<file>',
  help: `Move the commands that wait in a broker's queues for devices and adapters to the registry
Run it once the registry has --commands. The file, or - for standard input, is the broker's list of its queues.
Of those it empties each control/... and command_internal/... into command/<tenant>, and leaves the others alone.`,
  flags: FLAGS,
  takesSettings: true,
  async run(invocation) {
    const names = await readQueueNames(invocation.operands[0] as string);
    await asApplication({ ...invocation, flags: { ...invocation.flags, tenant: undefined } }, async (application) => {
      const { client } = application;
      await application.connected(CONNECT_TIMEOUT_MS);
      if (!client.isBroker) throw new UserError('That network is no broker, so no command waits there');
      const mover = new QueueMover(client);
      const isEscaped = client.scheme !== undefined;
      let [queues, failed] = [0, 0];
      await withProgressBar(async (progress) => {
        const left = names.values();
        async function work(): Promise<void> {
          for (const name of left) {
            // Without the connection each would wait for it in turn.
            if (client.lostAt !== undefined) return;
            const problem =
              isEscaped && name.includes('%%') ? CUT : await mover.empty(isEscaped ? addressOf(name) : name);
            if (problem === undefined) queues++;
            else application.say(`Cannot empty ${name}: ${problem}`);
            failed += Number(problem !== undefined);
            progress?.('Queues', queues + failed, names.size);
          }
        }
        await Promise.all(Array.from({ length: QUEUES_AT_ONCE }, work));
      });
      mover.close();
      const { moved, expired, invalid } = mover.counts;
      const text = `Emptied queues: ${queues}, moved commands: ${moved}, expired: ${expired}, invalid: ${invalid}`;
      invocation.print(text, { queues, moved, expired, invalid });
      if (queues < names.size) throw new UserError(`Queues that may still hold commands: ${names.size - queues}`);
    });
  },
});

const CUT = "its name is cut short. List it as control/<tenant>/<device>, with the device's whole id";

/** From lines, a table or JSON. */
async function readQueueNames(path: string): Promise<Set<string>> {
  const bytes = await (path === '-' ? buffer(process.stdin) : readFile(path)).catch((error) => {
    throw new UserError(`Cannot read the list of queues: ${messageOf(error)}`);
  });
  const words = decodeUnicode(path, bytes).split(/[\s|",]+/);
  const names = new Set(words.filter((word) => /^(control\/[^/]+|command_internal)\/./.test(word)));
  if (names.size > 0) return names;
  // The command that was to make the list may have failed, and the next step deletes the queues.
  throw new UserError('The list names no queue that starts with control/ or command_internal/');
}

/** A name that no scheme would make is taken for the address itself. */
function addressOf(name: string): string {
  const address = Buffer.from(
    name.replace(/%([\dA-F]{2})/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
    'latin1',
  ).toString();
  return queueName(address) === name ? address : name;
}
