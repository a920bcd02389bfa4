import { sql } from 'kysely';
import { RELAY_WAIT_MS } from '../../../mailboxes/site.ts';
import { RegistryError } from '../registry-error.ts';
import type { Session } from './session.ts';
import { databaseNow } from './sql.ts';

const MAX_MESSAGES = 4096;
const MAX_BYTES = 32 * 1024 * 1024;
const LOCK = { lock: 'relayed-messages', maxWaitMs: RELAY_WAIT_MS };

/** The consoles' messages on their way to an instance at another registry. They may hold traced payloads. */
export class RelayedMessages {
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  async add(recipients: readonly string[], message: string): Promise<void> {
    const size = Buffer.byteLength(message);
    const expires_at = sql<number>`${databaseNow(this.#session)} + ${RELAY_WAIT_MS}`;
    const { db } = this.#session;
    const totals = db
      .selectFrom('relayed_messages')
      .select([sql<number>`count(*)`.as('count'), sql<number>`CAST(coalesce(sum(size), 0) AS bigint)`.as('bytes')]);
    await this.#session.write(async () => {
      const { count, bytes } = await totals.executeTakeFirstOrThrow();
      if (count + recipients.length > MAX_MESSAGES || bytes + recipients.length * size > MAX_BYTES) {
        throw new RegistryError(503, 'too many messages wait to be relayed');
      }
      await db
        .insertInto('relayed_messages')
        .values(recipients.map((recipient) => ({ recipient, message, size, expires_at })))
        .execute();
    }, LOCK);
  }

  /** Removes the messages for these recipients, and all that have expired. It writes only if there are some. */
  async take(recipients: readonly string[]): Promise<{ recipient: string; message: string }[]> {
    const { db } = this.#session;
    const isExpired = sql<boolean>`expires_at <= ${databaseNow(this.#session)}`;
    const isDue = sql<boolean>`(${isExpired} OR ${this.#session.keyIn(
      ['recipient'],
      recipients.map((id) => [id]),
    )})`;
    if (!(await db.selectFrom('relayed_messages').select('size').where(isDue).limit(1).executeTakeFirst())) return [];
    const remove = db
      .deleteFrom('relayed_messages')
      .where(isDue)
      .returning(['recipient', 'message', isExpired.as('isExpired')]);
    return (await this.#session.write(() => remove.execute(), LOCK)).filter((row) => !row.isExpired);
  }
}
