import { setTimeout as sleep } from 'node:timers/promises';
import type { Outlets } from '../commands/review.ts';
import { type NewCommand, submit } from '../commands/submit.ts';
import type { TenantCommands } from '../commands/tenant-commands.ts';
import type { RegistryError } from '../registry-error.ts';
import { Batcher } from '../store/batcher.ts';
import { type Dispatcher, RETRY_MS } from './dispatcher.ts';
import type { Troubles } from './troubles.ts';

/** The application property or header with which a sender asks for its command to be stored. */
export const STORE_PROPERTY = 'mooring-store';
const STALL_MS = 5000;

interface Entry {
  readonly command: NewCommand;
  /** Whether the network will offer it again, and no outcome can reach its sender. */
  isAbandoned(): boolean;
  /** From the last turn that stored it. If that turn failed, its commit may have worked all the same. */
  id?: string;
}

/** Undefined if it was abandoned. */
type Result = string | RegistryError | undefined;

/** Stores commands from a network, each tenant's in order. It waits for the database, and a broker's for room too. */
export class Intake {
  /** They hear of a tenant whose commands have waited for the database for some seconds. */
  readonly whenStalled = new Set<(tenant: string) => void>();
  readonly #dispatcher: Dispatcher;
  readonly #troubles: Troubles;
  readonly #batches = new Batcher<Entry, Result>((tenant, entries) => this.#storeAll(tenant, entries));

  constructor(dispatcher: Dispatcher, troubles: Troubles) {
    this.#dispatcher = dispatcher;
    this.#troubles = troubles;
  }

  /** Resolves to the command's id once it is on disk, or to its refusal. Callers bound what waits. */
  store(tenant: string, command: NewCommand, isAbandoned: Entry['isAbandoned']): Promise<Result> {
    return this.#batches.add(tenant, { command, isAbandoned });
  }

  /** Whether the database takes a write for the tenant now. */
  canStore(tenant: string): Promise<boolean> {
    return this.#troubles.succeeds(this.#dispatcher.turn(tenant, async (commands) => commands.addBytes(0)));
  }

  async #storeAll(tenant: string, entries: Entry[]): Promise<Result[]> {
    const results = new Map<Entry, Result>();
    const remaining = (): Entry[] => entries.filter((entry) => !results.has(entry) && !entry.isAbandoned());
    const stall = setTimeout(() => {
      for (const listener of this.whenStalled) listener(tenant);
    }, STALL_MS);
    while (remaining().length > 0) {
      try {
        // Chosen under the lock, since what was abandoned during the wait for it may have gone to another registry.
        const answers = await this.#dispatcher.turn(tenant, (commands, outlets) => add(commands, remaining(), outlets));
        stall.refresh();
        for (const [entry, answer] of answers) {
          if (typeof answer === 'string' || !entry.command.isFromBroker) results.set(entry, answer);
          else this.#troubles.note(answer);
        }
      } catch (error) {
        this.#troubles.note(error);
      }
      if (remaining().length > 0) await sleep(RETRY_MS);
    }
    clearTimeout(stall);
    return entries.map((entry) => results.get(entry));
  }
}

async function add(
  commands: TenantCommands,
  entries: readonly Entry[],
  outlets: Outlets,
): Promise<Map<Entry, string | RegistryError>> {
  await commands.loadCommands(entries.flatMap(({ id }) => id ?? []));
  const answers = new Map<Entry, string | RegistryError>();
  for (const entry of entries) if (entry.id !== undefined && commands.command(entry.id)) answers.set(entry, entry.id);
  const unstored = entries.filter((entry) => !answers.has(entry));
  const given = unstored.map(({ command }) => command);
  for (const [at, answer] of (await submit(commands, given, outlets)).entries()) {
    const entry = unstored[at] as Entry;
    answers.set(entry, answer);
    if (typeof answer === 'string') entry.id = answer;
  }
  return answers;
}
