import type { Failure } from '../../../hono/failure.ts';
import type { Attributes } from '../../../hono/messages.ts';
import type { DeviceId, Tenant, TopicRule } from '../../../hono/model.ts';
import type { TraceContext } from '../../../hono/trace-context.ts';
import type { DeviceCommand } from '../../../mailboxes/command.ts';
import type { Template } from '../../../mailboxes/network/send-window.ts';
import type { Refusal } from '../../../mailboxes/registry.ts';
import type { ClientPacket } from '../../../mqtt/client-packets.ts';
import type { PublishView } from '../../../mqtt/publish-view.ts';
import { CloseLog } from '../../../observability/close-log.ts';
import type { Metrics } from '../../../observability/metrics.ts';
import type { ActorContext } from '../../../runtime/actor.ts';
import type { Tracer } from '../../../runtime/tracer.ts';
import type { Span, SpanHandle } from '../../../tracing/span.ts';
import type { ByteTemplate } from '../../../util/byte-template.ts';
import { monotonicNow } from '../../../util/clock.ts';
import type { DevicePermission } from '../permissions/device-permission.ts';
import type { Lookup } from '../permissions/tenant-answer.ts';
import { type Cause, type Client, PROBE } from '../session/client.ts';
import type { CommandWatch, CountedKind, LoginWatch, MessageWatch, SessionObserver } from '../session/observer.ts';
import type { MessageCounter, Plan, PublishHeader, Route } from '../session/route.ts';
import { countAttempt } from './connect-metrics.ts';
import type { LiveTraces } from './live-trace/live-traces.ts';
import { MessageMetrics } from './message-metrics.ts';
import { RecentRefusals } from './recent-refusals.ts';
import { SpanTemplate } from './span-template.ts';
import { beginIfSampled, beginPacketSpan, describeClient, parentOf, watchWithSpans } from './spans.ts';
import type { DeviceStatus } from './status/device-status.ts';

/** Passes what happens in a shard on to the log, the metrics, device status, OpenTelemetry's spans and the console's live traces. */
export class ShardObserver implements SessionObserver {
  readonly closes: CloseLog;
  readonly messages: MessageMetrics;
  readonly refusals = new RecentRefusals();
  logins = 0;
  refusedLogins = 0;
  /** Set only while an operator traces a device. */
  live: LiveTraces | undefined = undefined;
  readonly #status: DeviceStatus;
  readonly #metrics: Metrics;
  readonly #tracer: Tracer | undefined;

  constructor({ log, metrics, tracer }: Pick<ActorContext, 'log' | 'metrics' | 'tracer'>, status: DeviceStatus) {
    this.#status = status;
    this.closes = new CloseLog(log, metrics);
    this.messages = new MessageMetrics(metrics);
    this.#metrics = metrics;
    this.#tracer = tracer;
  }

  loginBegan(client: Client): LoginWatch {
    // The socket may be gone when the login ends.
    const { cipherSuite } = client.transport;
    const span = this.#tracer?.begin('CONNECT', 'server');
    return {
      span,
      wantsSteps: this.live !== undefined,
      checked: ({ samplingPriority, steps }) => {
        span?.decide(samplingPriority);
        this.live?.logins.checked(client, steps);
      },
      ended: (refusal) => {
        if (span !== undefined) describeClient(span.set({ tenant_id: refusal?.tenantId }), client).end(refusal);
        if (refusal === undefined) this.logins++;
        countAttempt(this.#metrics, refusal, client.identity?.tenantId ?? refusal?.tenantId, cipherSuite);
      },
    };
  }

  answeredConnect(client: Client, connack: Uint8Array, refusal: Refusal | undefined): void {
    const { own } = client.permissions;
    if (own !== undefined && refusal === undefined) this.#status.seen(own, monotonicNow());
    this.live?.logins.ended(client, refusal);
    this.sent(client, connack);
  }

  refused(client: Client, what: 'message' | 'filter' | 'will', cause: Cause): void {
    // A live trace has shown a message's refusal as its outcome.
    if (what !== 'message') this.live?.refused(client, cause);
    this.refusals.add(client, cause);
    this.closes.request(describe(client, cause));
  }

  left(client: Client, cause: Cause, wasAdmitted: boolean): void {
    this.#status.left(client, cause, wasAdmitted);
    this.live?.left(client, cause, wasAdmitted);
    if (!wasAdmitted && cause !== PROBE) this.refusedLogins++;
    if (cause === PROBE) this.#metrics.counter('mooring_probes_total').add(1);
    else this.closes.connection({ kind: wasAdmitted ? 'closed' : 'refused', ...describe(client, cause) });
  }

  dropped(permission: DevicePermission): void {
    this.#status.dropped(permission);
  }

  lookingUp<Result>(lookup: Lookup, onResult: (result: Result) => void): (result: Result) => void {
    return this.live?.lookingUp(lookup, onResult) ?? onResult;
  }

  received(client: Client, packet: ClientPacket, device?: DeviceId): void {
    this.live?.received(client, packet, device);
  }

  sent(client: Client, bytes: Uint8Array, about?: ClientPacket | Partial<DeviceId>): void {
    this.live?.sent(client, bytes, about);
  }

  ruleMatched(client: Client, device: DeviceId, rule: TopicRule, topic: string): void {
    this.live?.ruleMatched(client, device, rule, topic);
  }

  began(client: Client, step: string): Span | undefined {
    return this.#tracer && beginPacketSpan(this.#tracer, step, client);
  }

  receivedPublish(client: Client, packet: PublishView, attributes: Attributes | undefined): void {
    this.live?.messages.received(client, packet, attributes);
  }

  planning(client: Client, header: PublishHeader): Span | undefined {
    return this.#tracer && beginPacketSpan(this.#tracer, 'PUBLISH', client, parentOf(header));
  }

  template(
    client: Client,
    header: PublishHeader,
    tenant: Tenant,
    compile: (context?: TraceContext) => ByteTemplate,
  ): Template {
    if (this.#tracer === undefined) return compile();
    return new SpanTemplate(compile, parentOf(header), client.permissions.samplingPriority(tenant));
  }

  counter(tenantId: string, kind: CountedKind, qos: number): MessageCounter {
    return this.messages.get(tenantId, kind, qos);
  }

  waitsForRoom(client: Client, route: Route): void {
    this.live?.messages.waits(client, route);
  }

  forwarding(
    client: Client,
    packet: PublishView,
    plan: Plan,
    refusal: Failure | undefined,
    span: Span | undefined,
    now: number,
  ): MessageWatch | undefined {
    // A Will is no sign of life.
    if (plan.refusal === undefined && !client.closed) this.#status.seen(plan.permission, now);
    const counter = this.live?.messages.forwarding(client, packet, plan, refusal) ?? plan.counter;
    if (this.#tracer === undefined) return counter;
    const root = span ?? beginIfSampled(this.#tracer, client, plan, now);
    return root ? watchWithSpans(describeClient(root, client), packet.qos, plan, refusal, counter) : counter;
  }

  acknowledged(client: Client, plan: Plan, packetId: number, bytes?: Uint8Array): void {
    this.live?.acknowledged(client, plan, packetId, bytes);
  }

  commandArrived(
    client: Client,
    tenantId: string,
    command: DeviceCommand,
    handle?: SpanHandle,
  ): CommandWatch | undefined {
    const span = this.#tracer?.resume(handle);
    const show = this.live?.command(client, tenantId, command);
    if (span === undefined && show === undefined) return undefined;
    const ended = (result: Failure | undefined): void => {
      show?.(result);
      span?.end(result);
    };
    return { span, ended };
  }
}

function describe(
  { identity, clientId, permissions, transport: { address } }: Client,
  cause: Cause,
): Parameters<CloseLog['request']>[0] {
  const { tenantId, deviceId } = cause.actedFor ?? identity ?? cause;
  const gatewayId = cause.actedFor && identity?.deviceId;
  const { reason, detail, claimedTenant, subject, topic, authId = permissions.credentials?.used.authId } = cause;
  return { reason, detail, tenantId, claimedTenant, deviceId, gatewayId, authId, clientId, address, subject, topic };
}
