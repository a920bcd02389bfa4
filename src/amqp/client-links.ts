import { randomUUID } from 'node:crypto';
import { type Failure, failure } from '../hono/failure.ts';
import { SerialQueues } from '../util/serial-queues.ts';
import type { LinkPlan, LinkTools } from './broker-schemes.ts';
import { ClientSessions, type LinkUser, MANAGEMENT, TRIALS } from './client-sessions.ts';
import type { Connection } from './connection.ts';
import { type Link, type LinkFailure, type LinkRequest, Receiver, Sender } from './link.ts';
import { type AmqpError, statusOfError } from './outcome.ts';
import { endsSessions } from './peer-product.ts';
import { QueueWatch } from './queue-watch.ts';
import { RabbitMqManagement } from './rabbitmq-management.ts';
import type { AmqpSession } from './session.ts';
import type { SpareConnection } from './spare-connection.ts';

/** A refusal makes the trials behind it start again, so there are never many. */
const MAX_TRIALS_AT_ONCE = 16;

/**
 * Attaches the links of one connection. Where the peer may refuse a link by ending its session, the link is first
 * tried in a session that carries no messages.
 */
export class ClientLinks {
  readonly connectionId = randomUUID();
  readonly #connection: Connection;
  readonly #sessions: ClientSessions;
  readonly #limitAttach: (link: Link) => void;
  readonly #tools: LinkTools;
  /** Links that have no session yet. Each tenant has one prepared at a time, so that none delays the others. */
  readonly #unprepared = new Set<Link>();
  readonly #byTenant = new SerialQueues();
  readonly #trials = new SerialQueues();
  /** Links that get no further trial. */
  readonly #tried = new WeakSet<Link>();
  #trialsMade = 0;
  #hasEndedSession = false;
  #endedBy: Failure | undefined;

  constructor(connection: Connection, first: AmqpSession, limitAttach: (link: Link) => void, spare: SpareConnection) {
    this.#connection = connection;
    this.#sessions = new ClientSessions(connection, first);
    this.#limitAttach = limitAttach;
    this.#tools = {
      spare,
      tryLink: (role, request) => this.#tryLink(role, request),
      management: new RabbitMqManagement({
        attach: (link, request) => this.#attach(link, request, MANAGEMENT),
        flush: () => connection.flush(),
      }),
    };
  }

  open(link: Sender | Receiver, tenantId: string, plan: LinkPlan): void {
    // The time runs from here, however many links must be prepared before this one.
    this.#limitAttach(link);
    if (plan.prepare !== undefined || this.#needsTrial(tenantId)) this.#prepare(link, tenantId, plan);
    else this.#attach(link, plan.request, tenantId);
  }

  /** Whether the session has carried tenants' messages, and not just our own requests. */
  hasCarriedMessages(session: AmqpSession): boolean {
    return session.hasTransferred && this.#sessions.isOfTenants(session);
  }

  /** Saves what can be saved of a session that is over. Its other links are lost with it. */
  sessionEnded(session: AmqpSession, cause: string, error: AmqpError | undefined): void {
    const isRefused = error?.condition === 'amqp:resource-limit-exceeded' && !session.hasHadLink;
    const wasOneTooMany = isRefused && this.#sessions.size > 1;
    this.#sessions.forget(session, wasOneTooMany);
    this.#hasEndedSession ||= !wasOneTooMany;
    // A peer answers attaches in order, so only the first without an answer can be the cause.
    for (const [at, { link, request }] of session.takeUnanswered().entries()) {
      const isSuspect = at === 0 && !wasOneTooMany;
      const { tenantId } = link;
      if (link.state === 'closed') continue;
      if (request.pairName !== undefined || (isSuspect && (tenantId === undefined || this.#tried.has(link)))) {
        const detail = `no link to ${link.address}: ${cause}`;
        link.lose({
          ...failure('link-refused', detail, error ? statusOfError(error) : 503),
          condition: error?.condition,
        });
      } else if (tenantId === undefined || wasOneTooMany) this.#attach(link, request, tenantId ?? TRIALS);
      else this.#prepare(link, tenantId, { request });
    }
  }

  end(cause: Failure): void {
    this.#endedBy = cause;
    this.#tools.spare.close();
    for (const link of this.#unprepared) link.lose(cause);
  }

  #needsTrial(tenantId: string): boolean {
    if (this.#hasEndedSession) return true;
    return endsSessions(this.#connection.product) === 'yes' && !this.#sessions.hasOwnSession(tenantId);
  }

  #prepare(link: Sender | Receiver, tenantId: string, { request, prepare, lookAgain }: LinkPlan): void {
    this.#unprepared.add(link);
    this.#tried.add(link);
    void this.#byTenant.run(tenantId, async () => {
      const isWanted = link.state === 'attaching';
      const refusal = isWanted ? await (prepare?.(this.#tools) ?? this.#tryLink(link.role, request)) : undefined;
      this.#unprepared.delete(link);
      if (refusal !== undefined) link.lose(refusal);
      if (link.state !== 'attaching') return;
      if (lookAgain && link.role === 'sender') link.guard = new QueueWatch(link, () => lookAgain(this.#tools));
      this.#attach(link, request, tenantId);
    });
  }

  async #tryLink(role: Link['role'], request: LinkRequest): Promise<LinkFailure | undefined> {
    return this.#trials.run(String(this.#trialsMade++ % MAX_TRIALS_AT_ONCE), async () => {
      const link = role === 'sender' ? new Sender(request.address) : new Receiver(request.address);
      this.#limitAttach(link);
      this.#attach(link, request, TRIALS);
      const refusal = await link.attached;
      link.close();
      return refusal;
    });
  }

  #attach(link: Sender | Receiver, request: LinkRequest, user: LinkUser): void {
    const obstacle = this.#endedBy?.detail ?? this.#sessions.attach(link, request, user);
    if (obstacle === undefined) return;
    // Its opener has yet to set its callbacks.
    queueMicrotask(() => link.lose(failure('link-refused', `no link to ${link.address}: ${obstacle}`)));
  }
}
