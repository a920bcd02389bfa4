import type { PublishView } from '../mqtt/publish-view.ts';
import type { Identity } from '../protocol/model.ts';
import { BoundedMap } from '../util/bounded-map.ts';
import type { Registry } from './ports.ts';
import type { Route } from './route.ts';

const MAX_ROUTES = 65_536;
const MAX_SHARED_TEMPLATE_SIZE = 2048;

/** A shard's routes, by client and topic. Only a client's own identity leads to the routes made for it. */
export class RouteCache {
  readonly #registry: Registry;
  readonly #routes = new BoundedMap<string, Route>(MAX_ROUTES);

  constructor(registry: Registry) {
    this.#registry = registry;
  }

  /** Most devices use one topic, so a session keeps its last route and asks this first. */
  fits(route: Route, bytes: Buffer, view: PublishView, now: number): boolean {
    const { qos, retain } = route.attributes;
    return (
      qos === view.qos && retain === view.retain && view.hasTopic(bytes, route.rawTopic) && this.#isFresh(route, now)
    );
  }

  get(scope: string, bytes: Buffer, view: PublishView, now: number): Route | undefined {
    const route = this.#routes.get(keyOf(scope, view, bytes.toString('latin1', view.topicStart, view.topicEnd)));
    return route !== undefined && this.#isFresh(route, now) ? route : undefined;
  }

  /** Returns the route if it can serve again: a response's topic is never used twice. */
  add(scope: string, route: Route): Route | undefined {
    if (route.kind === 'response') return undefined;
    route.rawTopic = Buffer.from(route.topic.name).toString('latin1');
    const key = keyOf(scope, route.attributes, route.rawTopic);
    if (route.template.size <= MAX_SHARED_TEMPLATE_SIZE) this.#routes.set(key, route);
    return route;
  }

  #isFresh(route: Route, now: number): boolean {
    return route.expiresAt > now && route.generation === this.#registry.generation;
  }
}

/** No scope is the beginning of another, so a topic cannot complete it to somebody else's. */
export function scopeOf(identity: Identity | undefined): string {
  return JSON.stringify(identity ? [identity.tenantId, identity.deviceId] : []);
}

function keyOf(scope: string, { qos, retain }: Pick<PublishView, 'qos' | 'retain'>, rawTopic: string): string {
  return scope + (retain ? qos + 4 : qos) + rawTopic;
}
