import { randomInt } from 'node:crypto';
import type { PublishView } from '../../../../mqtt/publish-view.ts';
import { intern } from '../../../../util/intern.ts';
import type { Route } from '../route.ts';

/** A connection's routes may take so many bytes, and a gateway's so many more for each of its devices. */
const BYTES_PER_CONNECTION = 16 * 1024;
const BYTES_PER_DEVICE = 1536;
/** A route's objects, without its text. */
const ROUTE_BYTES = 512;
const FNV_PRIME = 0x01000193;

const seed = randomInt(2 ** 31);

/**
 * One connection's routes, by a hash of the packet's header: a string as key would cost more than the rest of a
 * message. The hash only finds a candidate. A route is used only for the very same topic, flags and properties.
 */
export class RouteCache {
  /** Most devices use one topic, so this is tried first. It is kept whatever its size. */
  #last: Route | undefined = undefined;
  /** All of them, once there is more than one. */
  #routes: Map<number, Route> | undefined = undefined;
  #bytes = 0;

  /** The route may need to be authorized again. */
  get(bytes: Buffer, view: PublishView): Route | undefined {
    if (this.#last === undefined || view.hasSignature(bytes, this.#last.signature)) return this.#last;
    const route = this.#routes?.get(hashOf(bytes, view));
    if (route === undefined || !view.hasSignature(bytes, route.signature)) return undefined;
    this.#last = route;
    return route;
  }

  /** False for the plan of a mapped message or a response, which serves that one alone. */
  wasLastUsed(route: Route): boolean {
    return route === this.#last;
  }

  /** For the packet that `view` shows. `devices` is the number that the client acts for besides itself. */
  add(route: Route, bytes: Buffer, view: PublishView, devices: number): void {
    route.awaitsCaching = false;
    route.signature = intern(view.signature(bytes));
    route.hash = hashOf(bytes, view);
    const last = this.#last;
    this.#last = route;
    if (this.#routes === undefined && (last === undefined || last.hash === route.hash)) return;
    if (this.#routes === undefined) this.#keep(last as Route);
    this.#keep(route);
    const limit = BYTES_PER_CONNECTION + devices * BYTES_PER_DEVICE;
    while (this.#bytes > limit) this.#remove(this.#routes?.values().next().value);
  }

  #keep(route: Route): void {
    this.#routes ??= new Map();
    this.#remove(this.#routes.get(route.hash));
    this.#routes.set(route.hash, route);
    this.#bytes += sizeOf(route);
  }

  #remove(route: Route | undefined): void {
    if (route !== undefined && this.#routes?.delete(route.hash)) this.#bytes -= sizeOf(route);
  }
}

/** The topic is there as text and in the signature. */
function sizeOf({ template, signature }: Route): number {
  return ROUTE_BYTES + template.size + 2 * signature.length;
}

function hashOf(bytes: Buffer, view: PublishView): number {
  const ofTopic = fnv1a(Math.imul(seed ^ view.flags, FNV_PRIME), bytes, view.topicStart, view.topicEnd);
  return fnv1a(ofTopic, bytes, view.propertiesStart, view.payloadStart);
}

function fnv1a(initial: number, bytes: Uint8Array, start: number, end: number): number {
  let hash = initial;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ (bytes[at] as number), FNV_PRIME);
  return hash;
}
