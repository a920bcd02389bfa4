import { sql } from 'kysely';
import { Batcher } from './batcher.ts';
import type { Schema } from './schema.ts';
import type { Session } from './session.ts';
import { databaseNow } from './sql.ts';

/** A command that was sent for now must not run much later. */
const LIFE_MS = 10_000;
const LOCK = { lock: 'passed-commands' };

export type PassedMessage = Omit<Schema['passed_commands'], 'expires_at'>;

/** Commands that are not stored, and their outcomes, on their way from one registry to another. Senders bound them. */
export class PassedCommandsTable {
  readonly #session: Session;
  readonly #writes = new Batcher<PassedMessage, void>(async (tenant, messages) => {
    const expires_at = sql<number>`${databaseNow(this.#session)} + ${LIFE_MS}`;
    const rows = this.#session.db.insertInto('passed_commands').values(messages.map((one) => ({ ...one, expires_at })));
    await this.#session.write(() => rows.execute(), { lock: `passed-commands/${tenant}` });
    return [];
  });

  constructor(session: Session) {
    this.#session = session;
  }

  add(message: PassedMessage): Promise<void> {
    return this.#writes.add(message.tenant, message);
  }

  /** Removes and gives their messages, each sender's in order. It writes only if there are some. */
  async take(recipients: readonly string[]): Promise<PassedMessage[]> {
    if (recipients.length === 0) return [];
    const isTheirs = sql<boolean>`recipient IN (${sql.join(recipients)}) AND expires_at > ${databaseNow(this.#session)}`;
    const { db } = this.#session;
    if (!(await db.selectFrom('passed_commands').select('number').where(isTheirs).limit(1).executeTakeFirst()))
      return [];
    const taken = db.deleteFrom('passed_commands').where(isTheirs).returningAll();
    return (await this.#session.write(() => taken.execute(), LOCK)).sort((a, b) => a.number - b.number);
  }

  async sweep(): Promise<void> {
    const { db } = this.#session;
    const isOld = sql<boolean>`expires_at <= ${databaseNow(this.#session)}`;
    if (!(await db.selectFrom('passed_commands').select('number').where(isOld).limit(1).executeTakeFirst())) return;
    await this.#session.write(() => db.deleteFrom('passed_commands').where(isOld).execute(), LOCK);
  }
}
