// The router has a thread of its own, since it waits for the disk. The adapters' links are on that of the lookups.
import type { Properties } from '../../../amqp/message.ts';
import type { Settlement } from '../../../amqp/outcome.ts';
import type { KafkaSettings, PeerSettings, RuntimeSettings } from '../../../config/settings.ts';
import type { CommandFailure } from '../../../mailboxes/router.ts';
import type { ServedReply } from '../request-server.ts';

export interface RouterOptions {
  readonly runtime: Pick<RuntimeSettings, 'dataDirectory' | 'logLevel' | 'logFormat'>;
  readonly databaseUrl?: string | undefined;
  /** Where applications send their commands, besides the HTTP API. */
  readonly network: PeerSettings | undefined;
  readonly kafka?: KafkaSettings | undefined;
}

/** What the router's thread does for that of the lookups. */
export interface RouterThreadApi {
  answer(
    tenant: string,
    subject: string | undefined,
    properties: Properties,
    json: string | undefined,
  ): Promise<ServedReply>;
  /** `link` is a new id for each. */
  attached(instance: string, link: string): void;
  detached(link: string): void;
  respond(tenant: string, message: Uint8Array): Promise<Settlement>;
  /** Takes no more commands, and gives those that are under way a moment to finish. */
  drain(): Promise<void>;
  close(): Promise<void>;
}

/** What the thread of the lookups does for the router's. */
export interface LinkSender {
  /** Resolves to nothing if the device has the command. */
  offer(link: string, tenant: string, message: Uint8Array): Promise<CommandFailure | undefined>;
}

export const NOT_SUBSCRIBED: CommandFailure = {
  reason: 'not-subscribed',
  status: 503,
  detail: 'nobody is subscribed to the commands of the device',
  mayBeWritten: false,
};

export const OUTCOME_LOST: CommandFailure = {
  reason: 'command-unconfirmed',
  status: 503,
  detail: 'the adapter was lost before it gave an outcome',
  mayBeWritten: true,
};
