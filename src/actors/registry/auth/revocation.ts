import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import type { LookupFunction } from 'node:net';
import type { Settings } from '../../../config/settings.ts';
import { type Failure, failure, messageOf } from '../../../hono/failure.ts';
import { FairQueue, type FairQueueLimits } from '../../../runtime/fair-queue.ts';
import { httpRequest, parseHttpUrl } from '../../../util/http-request.ts';
import type { CryptoPool } from './crypto-pool.ts';
import type { OcspSubject } from './ocsp-messages.ts';
import type { OcspSettings } from './trust-anchor.ts';

const TIMEOUT_MS = 15_000;
const MAX_RESPONSE_BYTES = 16_384;
const MAX_RESPONDERS = 3;
const MAX_RUNNING = 512;
const MAX_RUNNING_PER_TENANT = 16;
const MAX_WAITING_PER_SUBJECT = 8;

export interface RevocationQuestion extends OcspSubject {
  readonly tenantId: string;
  readonly subjectDn: string;
  /** One for each entry of the CA that asks for OCSP. */
  readonly responders: readonly OcspSettings[];
}

/** Asks OCSP responders about client certificates. Nothing is cached. */
export class Revocation {
  readonly #pool: CryptoPool;
  readonly #queue: FairQueue;
  /** A responder chooses how costly its answer is to read, so tenants take turns at the pool that all logins share. */
  readonly #reading: FairQueue;
  readonly #resolving = new Map<string, Promise<LookupAddress[]>>();

  constructor(settings: Settings, pool: CryptoPool) {
    this.#pool = pool;
    const limits = queueLimits(settings);
    this.#queue = new FairQueue(limits);
    this.#reading = new FairQueue({
      ...limits,
      running: pool.threads,
      runningPerTenant: 1,
      waiting: MAX_RUNNING,
      waitingPerFlow: MAX_RUNNING,
    });
  }

  get depth(): number {
    return this.#queue.depth;
  }

  /** Undefined if the certificate is good. The next responder is asked only if one gives no valid answer. */
  check({ tenantId, subjectDn, responders, ...subject }: RevocationQuestion): Promise<Failure | undefined> {
    return this.#queue.run(tenantId, subjectDn, async () => {
      let refusal: Failure | undefined;
      for (const responder of responders.slice(0, MAX_RESPONDERS)) {
        refusal = await this.#ask(tenantId, responder, subject);
        if (refusal?.reason !== 'ocsp-unavailable' && refusal?.reason !== 'ocsp-answer-invalid') break;
      }
      return refusal;
    });
  }

  async #ask(tenantId: string, responder: OcspSettings, subject: OcspSubject): Promise<Failure | undefined> {
    const { responderUri, responderCertificate, sendsNonce } = responder;
    const { body, nonce, uris } = await this.#pool.run('buildOcspRequest', { ...subject, sendsNonce });
    const url = (responderUri === undefined ? uris : [responderUri]).map(parseHttpUrl).find(Boolean);
    if (url === undefined) {
      const source = responderUri === undefined ? 'the CA entry or the certificate' : 'ocsp-responder-uri';
      return failure('ocsp-unavailable', `there is no http or https address of a responder in ${source}`);
    }
    let response: Uint8Array;
    try {
      response = await this.#post(url, body);
    } catch (error) {
      return failure('ocsp-unavailable', `the responder at ${url.host} failed: ${messageOf(error)}`);
    }
    return this.#reading.run(tenantId, '', () =>
      this.#pool.run('checkOcspResponse', { ...subject, nonce, response, responderCertificate, now: Date.now() }),
    );
  }

  async #post(url: URL, body: Uint8Array): Promise<Uint8Array> {
    const reply = await httpRequest(url, {
      body,
      headers: { 'content-type': 'application/ocsp-request' },
      lookup: this.#lookUp,
      timeoutMs: TIMEOUT_MS,
      maxReplyBytes: MAX_RESPONSE_BYTES,
    });
    if (reply.status !== 200) throw new Error(`HTTP status ${reply.status}`);
    return new Uint8Array(reply.body);
  }

  /** The whole process shares a few threads for name lookups, so a name that is slow to resolve gets only one. */
  readonly #lookUp: LookupFunction = (name, { all }, done) => {
    this.#resolving
      .getOrInsertComputed(name, () => lookup(name, { all: true }).finally(() => this.#resolving.delete(name)))
      .then(
        (found) => (all ? done(null, found) : done(null, found[0]?.address ?? '', found[0]?.family)),
        (error: Error) => done(error, []),
      );
  };
}

/**
 * A client that waits for a responder is a pending connection, and takes the memory of a connected one. All such clients
 * together get half of either limit, so that other tenants' devices still find room.
 */
function queueLimits({ mqtt, runtime }: Settings): FairQueueLimits {
  const room = Math.min(mqtt.maxConnections, mqtt.maxPendingConnections) / 2 / runtime.registryActors;
  const running = Math.min(MAX_RUNNING, Math.ceil(room / 2));
  return {
    running,
    runningPerTenant: Math.min(MAX_RUNNING_PER_TENANT, Math.ceil(running / 4)),
    waiting: Math.max(1, Math.floor(room - running)),
    waitingPerFlow: MAX_WAITING_PER_SUBJECT,
    waitMs: TIMEOUT_MS,
    refusal: failure('authentication-overloaded', 'too many certificates wait for an OCSP responder'),
  };
}
