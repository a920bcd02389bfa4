import { KeptFiles } from '../config/kept-files.ts';
import type { Settings } from '../config/settings.ts';
import { type Failure, failure } from '../hono/failure.ts';
import { isObject } from '../hono/json.ts';
import { type JsonObject, PLAIN_REGISTRATION, type Registration, type Tenant } from '../hono/model.ts';
import { HttpMappers } from './http-mappers.ts';
import type { CommandMapper, Mappers, MessageMapper } from './mapper.ts';
import type { MessageType } from './protobuf.ts';

/** Marks a device's mapper name as a message type. */
const PROTOBUF = 'protobuf:';
const UPSTREAM = 'upstream-message-mapper';

/** A topic rule's mapper comes first, then a device's, then its tenant's. Throws a `UserError` for a .proto file that cannot be used. */
export async function createMappers(
  { mapping, dialect }: Pick<Settings, 'mapping' | 'dialect'>,
  files = new KeptFiles(),
): Promise<Mappers> {
  const http = new HttpMappers(mapping.endpoints, dialect === 'hono2');
  const protobuf = mapping.protoFiles.length > 0 ? await import('./protobuf.ts') : undefined;
  const types: ReadonlyMap<unknown, MessageType> =
    files.use(() => protobuf?.loadTypes(mapping.protoFiles, mapping.protoPath)) ?? new Map();

  const decoder = (name: unknown): MessageMapper => types.get(name)?.decode ?? (() => unknownType(name));
  const encoder = (name: unknown): CommandMapper => types.get(name)?.encode ?? (() => unknownType(name));

  function commandMapper(tenant: Tenant, registration: Registration): CommandMapper | undefined {
    const name = mapperName(registration, UPSTREAM);
    if (name.startsWith(PROTOBUF)) return encoder(name.slice(PROTOBUF.length));
    const own = http.forCommands(name, registration);
    const type = typesOf(tenant)?.command;
    if (own !== undefined || type === undefined) return own;
    if (!isObject(type)) return encoder(type);
    return (command, device, commandName) =>
      Object.hasOwn(type, commandName) ? encoder(type[commandName])(command, device, commandName) : command;
  }

  return {
    alwaysAsksGateway: dialect === 'hono2',
    forMessages(kind, tenant, registration, rule) {
      const ofRule = rule?.mapper;
      if (ofRule?.startsWith(PROTOBUF)) return decoder(ofRule.slice(PROTOBUF.length));
      if (ofRule !== undefined) return http.forMessages(ofRule, registration) ?? (() => unknownMapper(ofRule));
      const name = mapperName(registration, 'downstream-message-mapper');
      // A response is not of the type that the device reports in.
      if (name.startsWith(PROTOBUF) && kind !== 'response') return decoder(name.slice(PROTOBUF.length));
      const type = typesOf(tenant)?.[kind];
      return http.forMessages(name, registration) ?? (type === undefined ? undefined : decoder(type));
    },
    forCommands(tenant, device, gateway, rule) {
      const ofRule = rule?.mapper;
      if (ofRule?.startsWith(PROTOBUF)) return encoder(ofRule.slice(PROTOBUF.length));
      if (ofRule !== undefined) return http.forCommands(ofRule, device) ?? (() => unknownMapper(ofRule));
      if (gateway === undefined) return commandMapper(tenant, device);
      const ofGateway = mapperName(gateway, UPSTREAM) === '' ? undefined : commandMapper(tenant, gateway);
      // Hono never calls the mapper of a device behind a gateway. A Protobuf type still says what that device reads.
      const deviceCounts = dialect === 'hono1' || mapperName(device, UPSTREAM).startsWith(PROTOBUF);
      return ofGateway ?? commandMapper(tenant, deviceCounts ? device : PLAIN_REGISTRATION);
    },
  };
}

function mapperName({ mapperFields }: Registration, field: string): string {
  return String(mapperFields?.[field] ?? '');
}

function typesOf({ ext }: Tenant): JsonObject | undefined {
  return isObject(ext.protobuf) ? ext.protobuf : undefined;
}

function unknownMapper(name: string): Failure {
  return failure('mapper-failed', `no setting defines the mapper ${JSON.stringify(name)}`);
}

function unknownType(name: unknown): Failure {
  return failure('mapper-failed', `no file in MOORING_PROTO_FILES defines the message type ${JSON.stringify(name)}`);
}
