import type { Tenant } from '../../../../hono/model.ts';
import { BoundedMap } from '../../../../util/bounded-map.ts';
import type { ByteTemplate } from '../../../../util/byte-template.ts';
import type { ByteWriter } from '../../../../util/byte-writer.ts';
import type { Time } from '../../../../util/clock.ts';
import type { CompiledTemplate } from '../../inspection/span-template.ts';

const MAX_PER_TENANT = 64;
const SHORT_ASCII = /^[\x20-\x7e]{1,64}$/;

interface Shared {
  readonly template: ByteTemplate;
  /** A copy of the template that has the id of `lastUser`, for whom a further message is then a plain copy. */
  readonly fixed: Buffer;
  /** Where the device's id stands in it. */
  readonly places: readonly number[];
  lastUser: DeviceTemplate | undefined;
}

class DeviceTemplate implements CompiledTemplate {
  readonly #shared: Shared;
  readonly #deviceId: string;

  constructor(shared: Shared, deviceId: string) {
    this.#shared = shared;
    this.#deviceId = deviceId;
  }

  get size(): number {
    return this.#shared.fixed.length;
  }

  get fixed(): string {
    return this.#shared.template.fixed;
  }

  write(out: ByteWriter, payload: Uint8Array, start: number, end: number, time: Time): void {
    const shared = this.#shared;
    if (shared.lastUser !== this) this.#insertId();
    const base = out.length;
    out.append(shared.fixed);
    shared.template.fillGaps(out, base, end - start, time);
    out.append(payload, start, end);
  }

  #insertId(): void {
    const { fixed, places } = this.#shared;
    const id = this.#deviceId;
    for (let at = 0; at < id.length; at++) {
      const code = id.charCodeAt(at);
      for (let index = 0; index < places.length; index++) fixed[(places[index] as number) + at] = code;
    }
    this.#shared.lastUser = this;
  }
}

/** A fleet's messages differ only in the device's id. One template serves all ids of a length, to save memory. */
export class SharedTemplates {
  /** A tenant that changes is a new object. */
  readonly #byTenant = new WeakMap<Tenant, BoundedMap<string, Shared>>();

  /** `key` must stand for everything but the tenant and the device's id that `compile` depends on. */
  get(tenant: Tenant, key: string, deviceId: string, compile: (deviceId: string) => ByteTemplate): CompiledTemplate {
    if (!SHORT_ASCII.test(deviceId)) return compile(deviceId);
    const templates = this.#byTenant.getOrInsertComputed(tenant, () => new BoundedMap(MAX_PER_TENANT));
    const fullKey = `${deviceId.length} ${key}`;
    const shared = templates.get(fullKey) ?? share(deviceId.length, compile);
    templates.set(fullKey, shared);
    return new DeviceTemplate(shared, deviceId);
  }
}

/** Finds the places by comparing the templates of two made-up ids. */
function share(length: number, compile: (deviceId: string) => ByteTemplate): Shared {
  const [template, other] = [compile('a'.repeat(length)), compile('b'.repeat(length))];
  const places: number[] = [];
  for (let at = 0; at < template.size; at++) {
    if (template.fixed[at] === other.fixed[at]) continue;
    places.push(at);
    at += length - 1;
  }
  return { template, fixed: Buffer.alloc(template.size, template.fixed, 'latin1'), places, lastUser: undefined };
}
