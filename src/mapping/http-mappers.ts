import type { Agent } from 'node:http';
import { type Failure, failure, isFailure, messageOf } from '../hono/failure.ts';
import type { DeviceId, Registration } from '../hono/model.ts';
import { typedJson } from '../hono/numbers.ts';
import { FairQueue } from '../runtime/fair-queue.ts';
import { httpRequest, keepAliveAgent } from '../util/http-request.ts';
import type { CommandMapper, MessageMapper, Payload } from './mapper.ts';

const TIMEOUT_MS = 5000;
const QUEUE_LIMITS = { running: 96, runningPerTenant: 64, waiting: 4096, waitingPerFlow: 4096, waitMs: TIMEOUT_MS };
const LIMITS = { timeoutMs: TIMEOUT_MS, maxReplyBytes: 1024 * 1024 };

/** Headers that describe the HTTP exchange, and say nothing of the message. */
const TRANSPORT_HEADERS =
  /^(host|date|expect|connection|keep-alive|transfer-encoding|content-length|te|trailer|upgrade)$/i;

type Headers = Record<string, string>;

interface MapperReply {
  readonly payload: Uint8Array;
  readonly headers: Headers;
}

/** Hono's payload mappers: services that get a payload by POST, and answer with the one to use instead. */
export class HttpMappers {
  readonly #endpoints: Map<string, MapperEndpoint>;
  readonly #keepsContentType: boolean;

  /** With `keepsContentType`, a reply can only give a type to a device's message that has none. */
  constructor(urls: Readonly<Record<string, string>>, keepsContentType: boolean) {
    this.#endpoints = new Map(Object.entries(urls).map(([name, url]) => [name, new MapperEndpoint(name, url)]));
    this.#keepsContentType = keepsContentType;
  }

  /** A name without an endpoint maps nothing. */
  forMessages(name: string, registration: Registration): MessageMapper | undefined {
    const endpoint = this.#find(name);
    if (endpoint === undefined) return undefined;
    return async (message, device, topic) => {
      const fields = { ...assertionFields(registration), tenant_id: device.tenantId, orig_address: topic };
      const reply = await endpoint.post(message, device, fields);
      if (isFailure(reply)) return reply;
      const keeps = this.#keepsContentType;
      // Hono takes only the lower-case spelling for the content type.
      const headers = withLowerCase(reply.headers, keeps ? ['device_id'] : ['device_id', 'content-type']);
      const { device_id: deviceId, 'content-type': replied, ...properties } = headers;
      const contentType = keeps ? (message.contentType ?? replied) : (replied ?? message.contentType);
      return { payload: reply.payload, contentType, deviceId: deviceId || undefined, properties };
    };
  }

  forCommands(name: string, registration: Registration): CommandMapper | undefined {
    const endpoint = this.#find(name);
    if (endpoint === undefined) return undefined;
    return async (command, device) => {
      const fields = { ...assertionFields(registration), device_id: device.deviceId, gateway_id: device.gatewayId };
      const reply = await endpoint.post(command, device, fields);
      if (isFailure(reply)) return reply;
      const replied = this.#keepsContentType
        ? undefined
        : withLowerCase(reply.headers, ['content-type'])['content-type'];
      return { payload: reply.payload, contentType: replied ?? command.contentType };
    };
  }

  /** Names are compared as those of settings are. */
  #find(name: string): MapperEndpoint | undefined {
    return name === '' ? undefined : this.#endpoints.get(name.toLowerCase().replace(/[_.-]/g, ''));
  }
}

class MapperEndpoint {
  readonly #name: string;
  readonly #url: URL;
  readonly #agent: Agent;
  readonly #queue: FairQueue;

  constructor(name: string, url: string) {
    this.#name = name;
    this.#url = new URL(url);
    // The timeout closes an idle socket before most servers would.
    this.#agent = keepAliveAgent(this.#url.protocol === 'https:', { maxSockets: QUEUE_LIMITS.running, timeout: 4000 });
    this.#queue = new FairQueue({ ...QUEUE_LIMITS, refusal: this.#failure('too many payloads wait for it') });
  }

  post(message: Payload, device: DeviceId, fields: Record<string, unknown>): Promise<MapperReply | Failure> {
    // A copy, made at once: the payload may lie in a read buffer that is about to be reused.
    const copy = { payload: Buffer.from(message.payload), contentType: message.contentType };
    // The time in the queue counts too.
    const deadline = AbortSignal.timeout(TIMEOUT_MS);
    return this.#queue.run(device.tenantId, device.deviceId, () =>
      this.#exchange(copy, fields, deadline).catch((error: NodeJS.ErrnoException) =>
        this.#failure(deadline.aborted ? `no answer within ${TIMEOUT_MS} ms` : (error.code ?? messageOf(error))),
      ),
    );
  }

  async #exchange(message: Payload, fields: Record<string, unknown>, signal: AbortSignal): Promise<MapperReply> {
    const headers = toHeaders({ ...fields, 'content-type': message.contentType });
    const reply = await httpRequest(this.#url, {
      ...LIMITS,
      body: message.payload,
      agent: this.#agent,
      headers,
      signal,
    });
    if (reply.status !== 200) throw new Error(`status ${reply.status}`);
    return { payload: reply.body, headers: fromHeaders(reply.rawHeaders) };
  }

  #failure(cause: string): Failure {
    return failure('mapper-failed', `the payload mapper ${this.#name} failed: ${cause}`);
  }
}

/** The fields as the registry sent them, and the six that Hono always sends. */
function assertionFields({ mapperFields, via, defaults }: Registration): Record<string, unknown> {
  const unset = { 'downstream-message-mapper': null, 'upstream-message-mapper': null, 'command-endpoint': null };
  return { ...unset, ...mapperFields, deviceId: mapperFields?.['device-id'], via, defaults };
}

/** Node takes each character of a header for one byte, so text is passed as its UTF-8. */
function toHeaders(fields: Record<string, unknown>): Headers {
  const headers: Headers = {};
  for (const [name, value] of Object.entries(fields)) {
    if (value === undefined || TRANSPORT_HEADERS.test(name)) continue;
    headers[name] = Buffer.from(typeof value === 'string' ? value : typedJson(value)).toString('latin1');
  }
  return headers;
}

/** Names keep their case. */
function fromHeaders(raw: readonly string[]): Headers {
  const headers: Headers = {};
  for (let at = 0; at < raw.length; at += 2) {
    const [name = '', value = ''] = raw.slice(at, at + 2);
    if (TRANSPORT_HEADERS.test(name)) continue;
    headers[name] = Buffer.from(value, 'latin1').toString();
  }
  return headers;
}

function withLowerCase(headers: Headers, names: readonly string[]): Headers {
  const spell = (name: string): string => names.find((known) => known === name.toLowerCase()) ?? name;
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [spell(name), value]));
}
