import { randomInt } from 'node:crypto';
import type { PublishView } from '../../../../mqtt/publish-view.ts';
import type { Route } from '../route.ts';

/** A connection's routes may take so many bytes, and a gateway's so many more for each of its devices. */
const BYTES_PER_CONNECTION = 16 * 1024;
const BYTES_PER_DEVICE = 1536;
/** A route's objects, without its text. */
const ROUTE_BYTES = 512;
const FNV_PRIME = 0x01000193;

const seed = randomInt(2 ** 31);

type SignedRoute = Route & { readonly signature: string };

/**
 * One connection's routes, by a hash of the packet's header: a string as key would cost more than the rest of a
 * message. The hash only finds a candidate. A route is used only for the very same topic, flags and properties.
 */
export class RouteCache {
  /** Most devices use one topic, so this is tried first. It is kept whatever its size. */
  #last: SignedRoute | undefined = undefined;
  #firstHash = 0;
  /** All of them, once there is more than one. */
  #routes: Map<number, SignedRoute> | undefined = undefined;
  #bytes = 0;

  /** The route may need to be authorized again. */
  get(packet: PublishView): Route | undefined {
    if (this.#last === undefined || packet.hasSignature(this.#last.signature)) return this.#last;
    const route = this.#routes?.get(hashOf(packet));
    if (route === undefined || !packet.hasSignature(route.signature)) return undefined;
    this.#last = route;
    return route;
  }

  /** `devices` is the number that the client acts for besides itself. */
  add(route: Route, packet: PublishView, devices: number): void {
    const last = this.#last;
    if (route === last || !isSigned(route)) return;
    const hash = hashOf(packet);
    this.#last = route;
    if (last === undefined) this.#firstHash = hash;
    if (this.#routes === undefined && hash === this.#firstHash) return;
    if (this.#routes === undefined) this.#keep(this.#firstHash, last as SignedRoute);
    const routes = this.#keep(hash, route);
    const limit = BYTES_PER_CONNECTION + devices * BYTES_PER_DEVICE;
    while (this.#bytes > limit) this.#remove(routes.keys().next().value as number);
  }

  #keep(hash: number, route: SignedRoute): Map<number, SignedRoute> {
    this.#routes ??= new Map();
    this.#remove(hash);
    this.#bytes += sizeOf(route);
    return this.#routes.set(hash, route);
  }

  #remove(hash: number): void {
    const route = this.#routes?.get(hash);
    if (route !== undefined && this.#routes?.delete(hash)) this.#bytes -= sizeOf(route);
  }
}

function isSigned(route: Route): route is SignedRoute {
  return route.signature !== undefined;
}

/** The topic is there as text and in the signature. */
function sizeOf({ template, signature }: SignedRoute): number {
  return ROUTE_BYTES + template.size + 2 * signature.length;
}

function hashOf({ bytes, flags, topicStart, topicEnd, propertiesStart, payloadStart }: PublishView): number {
  return fnv1a(
    fnv1a(Math.imul(seed ^ flags, FNV_PRIME), bytes, topicStart, topicEnd),
    bytes,
    propertiesStart,
    payloadStart,
  );
}

function fnv1a(initial: number, bytes: Uint8Array, start: number, end: number): number {
  let hash = initial;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ (bytes[at] as number), FNV_PRIME);
  return hash;
}
