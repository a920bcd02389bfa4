import type { AmqpClient } from '../../amqp/client.ts';
import type { ReceivedMessage } from '../../amqp/message.ts';
import type { SendFailure } from '../../amqp/outcome.ts';
import type { PropertyChanges } from '../../amqp/sections.ts';
import type { Dialect } from '../../hono/profile.ts';
import type { Logger } from '../../observability/log.ts';
import type { Span } from '../../tracing/span.ts';
import type { Eventually } from '../../util/eventually.ts';
import type { AcceptedCommands } from './accepted-commands.ts';
import type { CommandSpans } from './command-spans.ts';
import type { CommandResult, PendingCommand } from './pending-command.ts';
import type { PendingCommands } from './pending-commands.ts';
import type { Redeliveries } from './redeliveries.ts';

/** What all command links of one connection share. */
export interface LinkContext {
  readonly client: AmqpClient;
  readonly dialect: Dialect;
  readonly ackTimeoutMs: number;
  readonly pending: PendingCommands;
  readonly accepted: AcceptedCommands;
  readonly redeliveries: Redeliveries;
  /** Puts commands back into a broker's queues. */
  readonly requeuer: {
    send(
      address: string,
      bytes: Uint8Array,
      expiresAt: number,
      changes?: PropertyChanges,
    ): Promise<SendFailure | undefined>;
  };
  readonly spans: CommandSpans | undefined;
  readonly log: Logger;
}

/** One attempt at a message. */
export interface Attempt {
  /** Undefined if `bytes` are not an AMQP message. */
  readonly message: ReceivedMessage | undefined;
  readonly bytes: Uint8Array;
  /** The link's. */
  readonly address: string;
  readonly pending: PendingCommand;
  readonly span: Span | undefined;
}

export type MessageHandler = (attempt: Attempt) => Eventually<CommandResult>;

export interface LinkOptions {
  /** Beyond the configured credit. */
  readonly extraCredit?: number;
  /** How long a broker's command is tried again here, before it goes back to a queue. */
  readonly holdMs?: number;
  /** Gives nothing for a message that may be a command. Any other is accepted when the promise resolves. */
  readonly takeNotice?: (message: ReceivedMessage | undefined, address: string) => Promise<unknown> | undefined;
}

/** A link, as its deliveries see it. */
export interface ReceivingLink {
  readonly context: LinkContext;
  readonly address: string;
  readonly handle: MessageHandler;
  readonly options: LinkOptions | undefined;
  /** Commands whose release is being put off. */
  paced: number;
  /** Lets so many more deliveries be unsettled at once. */
  widen(by: number): void;
}
