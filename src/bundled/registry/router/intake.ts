import { setTimeout as sleep } from 'node:timers/promises';
import { type NewCommand, submit } from '../commands/submit.ts';
import type { RegistryError } from '../registry-error.ts';
import { Batcher } from '../store/batcher.ts';
import { mayHaveCommitted } from '../store/database.ts';
import { type Dispatcher, RETRY_MS } from './dispatcher.ts';
import type { Troubles } from './troubles.ts';

/** The application property or header with which a sender asks for its command to be stored. */
export const STORE_PROPERTY = 'mooring-store';

interface Entry {
  readonly command: NewCommand;
  /** Whether the network will offer it again, and no outcome can reach its sender. */
  isAbandoned(): boolean;
}

/** Undefined if it was abandoned. */
type Result = string | RegistryError | undefined;

/** Stores commands from a network, each tenant's in order. It waits for the database, and a broker's for room too. */
export class Intake {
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

  async #storeAll(tenant: string, entries: Entry[]): Promise<Result[]> {
    const results = new Map<Entry, Result>();
    const remaining = (): Entry[] => entries.filter((entry) => !results.has(entry) && !entry.isAbandoned());
    let mayBeStored = false;
    for (let left = remaining(); left.length > 0; left = remaining()) {
      const given = left.map(({ command }) => (mayBeStored ? { ...command, mayBeCopy: true } : command));
      try {
        const answers = await this.#dispatcher.turn(tenant, (commands, outlets) => submit(commands, given, outlets));
        for (const [at, answer] of answers.entries()) {
          const entry = left[at] as Entry;
          if (typeof answer === 'string' || !entry.command.isFromBroker) results.set(entry, answer);
          else this.#troubles.note(answer);
        }
      } catch (error) {
        mayBeStored ||= mayHaveCommitted(error);
        this.#troubles.note(error);
      }
      if (remaining().length > 0) await sleep(RETRY_MS);
    }
    return entries.map((entry) => results.get(entry));
  }
}
