import { hash } from 'node:crypto';
import { getHeapStatistics } from 'node:v8';
import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { readTicketKeys, type TicketKeys } from '../../../runtime/ticket-keys.ts';
import { BoundedMap } from '../../../util/bounded-map.ts';
import { Shares } from '../../../util/shares.ts';

const HEAP_SHARE = 0.1;
const BYTES_PER_LEAF = 128;
const MAX_HOSTS = 16_384;

/** What one shard tells the others. */
type Notice =
  | { readonly leaf: string; readonly intermediates: readonly Uint8Array[]; readonly owner: string }
  | { readonly needsFullHandshake: string };

/** It lasts as long as the tickets do. */
class Epoch {
  readonly generation: number;
  readonly keys: Buffer;
  readonly memory = new Shares(getHeapStatistics().heap_size_limit * HEAP_SHARE);
  readonly byLeaf = new Map<string, readonly Uint8Array[]>();
  /** A fleet's devices have the same intermediates, and share one copy. */
  readonly distinct = new Map<string, readonly Uint8Array[]>();
  readonly hosts = new BoundedMap<string, true>(MAX_HOSTS);

  constructor(shared: TicketKeys) {
    [this.generation, this.keys] = readTicketKeys(shared);
  }
}

/**
 * What all shards need to resume each other's TLS sessions. A ticket holds a client's own certificate but not its
 * intermediates, so those are kept here, and a resumed client can be checked with the very chain that it presented.
 */
export class Resumption {
  readonly #shared: TicketKeys;
  readonly #channel: BroadcastChannel;
  #epoch: Epoch;

  constructor(shared: TicketKeys, instanceId: string) {
    this.#shared = shared;
    this.#epoch = new Epoch(shared);
    this.#channel = new BroadcastChannel(`${instanceId} resumption`);
    this.#channel.onmessage = ({ data }) => this.#apply(data as Notice);
  }

  /** The same buffer, until the keys are replaced. */
  get keys(): Buffer {
    return this.#current().keys;
  }

  /** `owner` is the tenant whose share of memory it takes, or empty before the login. */
  remember([leaf, ...intermediates]: readonly Uint8Array[], owner: string): void {
    if (leaf !== undefined && intermediates.length > 0) this.#tell({ leaf: digestOf([leaf]), intermediates, owner });
  }

  intermediatesOf(leaf: Uint8Array): readonly Uint8Array[] | undefined {
    return this.#caughtUp().byLeaf.get(digestOf([leaf]));
  }

  /** For a client that may have been refused only because its intermediates were not kept. */
  demandFullHandshakes(host: string): void {
    this.#tell({ needsFullHandshake: host });
  }

  mayResume(host: string): boolean {
    return this.#caughtUp().hosts.get(host) === undefined;
  }

  close(): void {
    this.#channel.close();
  }

  #current(): Epoch {
    if (Atomics.load(this.#shared.generation, 0) !== this.#epoch.generation) this.#epoch = new Epoch(this.#shared);
    return this.#epoch;
  }

  /** A client can be back on this shard before the event loop has brought the notice about it. */
  #caughtUp(): Epoch {
    const next = (): { message: Notice } | undefined => receiveMessageOnPort(this.#channel as unknown as MessagePort);
    for (let waiting = next(); waiting; waiting = next()) this.#apply(waiting.message);
    return this.#current();
  }

  #tell(notice: Notice): void {
    if (this.#apply(notice)) this.#channel.postMessage(notice);
  }

  /** False if it has changed nothing. */
  #apply(notice: Notice): boolean {
    const { hosts, byLeaf, distinct, memory } = this.#current();
    if ('needsFullHandshake' in notice) {
      hosts.set(notice.needsFullHandshake, true);
      return true;
    }
    const { leaf, intermediates, owner } = notice;
    const digest = digestOf(intermediates);
    const known = distinct.get(digest);
    if (known !== undefined && byLeaf.get(leaf) === known) return false;
    const bytes = known ? 0 : intermediates.reduce((sum, { length }) => sum + length, 0);
    if (!memory.take(owner, BYTES_PER_LEAF + bytes)) return false;
    byLeaf.set(leaf, distinct.getOrInsert(digest, intermediates));
    return true;
  }
}

function digestOf(certificates: readonly Uint8Array[]): string {
  return hash('sha256', Buffer.concat(certificates), 'base64');
}
