import { randomInt } from 'node:crypto';
import type { Identity } from '../../../hono/model.ts';
import type { PublishView } from '../../../mqtt/publish-view.ts';
import { BoundedMap } from '../../../util/bounded-map.ts';
import type { RegistryPort } from './ports.ts';
import type { Route } from './route.ts';

const MAX_ROUTES = 65_536;
const MAX_SHARED_TEMPLATE_SIZE = 2048;
const FNV_PRIME = 0x01000193;

/** Whose routes they are. */
export interface Scope {
  readonly owner: string;
  readonly hash: number;
}

/**
 * A shard's routes, by a hash of client and topic: a string as key would cost more than the rest of a message.
 * The hash only finds a candidate. A route is used only by its owner, for the very same topic.
 */
export class RouteCache {
  readonly #registry: RegistryPort;
  readonly #routes = new BoundedMap<number, Route>(MAX_ROUTES);
  readonly #seed = randomInt(2 ** 31);

  constructor(registry: RegistryPort) {
    this.#registry = registry;
  }

  scopeOf(identity: Identity | undefined): Scope {
    const owner = JSON.stringify(identity ? [identity.tenantId, identity.deviceId] : []);
    const bytes = Buffer.from(owner);
    return { owner, hash: hashOf(this.#seed, bytes, 0, bytes.length) };
  }

  /** Most devices use one topic, so a session keeps its last route and asks this first. */
  fits(route: Route, bytes: Buffer, view: PublishView, now: number): boolean {
    return (
      route.flags === flagsOf(view) &&
      view.hasTopic(bytes, route.rawTopic) &&
      route.expiresAt > now &&
      route.generation === this.#registry.generation
    );
  }

  get(scope: Scope, bytes: Buffer, view: PublishView, now: number): Route | undefined {
    const route = this.#routes.get(hashOf(scope.hash ^ flagsOf(view), bytes, view.topicStart, view.topicEnd));
    return route?.owner === scope.owner && this.fits(route, bytes, view, now) ? route : undefined;
  }

  /** Returns the route if it can serve again: a response's topic is never used twice. */
  add(scope: Scope, route: Route): Route | undefined {
    if (route.kind === 'response') return undefined;
    const topic = Buffer.from(route.topic.name);
    route.owner = scope.owner;
    route.flags = flagsOf(route.attributes);
    route.rawTopic = topic.toString('latin1');
    const key = hashOf(scope.hash ^ route.flags, topic, 0, topic.length);
    if (route.template.size <= MAX_SHARED_TEMPLATE_SIZE) this.#routes.set(key, route);
    return route;
  }
}

function flagsOf({ qos, retain }: Pick<PublishView, 'qos' | 'retain'>): number {
  return qos * 2 + Number(retain);
}

/** FNV-1a. */
function hashOf(seed: number, bytes: Uint8Array, start: number, end: number): number {
  let hash = Math.imul(seed, FNV_PRIME);
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ (bytes[at] as number), FNV_PRIME);
  return hash;
}
