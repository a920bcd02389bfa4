import protobuf from 'protobufjs';
import protojson from 'protobufjs/ext/protojson.js';
import { failure, messageOf } from '../hono/failure.ts';
import { EMPTY_NOTIFICATION } from '../hono/messages.ts';
import { asBuffer } from '../util/byte-writer.ts';
import { withExactIntegers } from './exact-integers.ts';
import type { CommandMapper, MessageMapper } from './mapper.ts';
import { loadProtoFiles } from './proto-files.ts';
import { shortestFloat } from './shortest-float.ts';

export interface MessageType {
  readonly decode: MessageMapper;
  readonly encode: CommandMapper;
}

/** Reads a float as the decimal that the device meant, since JSON would print all the digits of a double. */
class ShortFloatReader extends protobuf.BufferReader {
  override float(): number {
    return shortestFloat(super.float());
  }

  override floats(array: number[] = []): number[] {
    const start = array.length;
    super.floats(array);
    for (let at = start; at < array.length; at++) array[at] = shortestFloat(array[at] as number);
    return array;
  }
}

/** Set on the type itself, because the content of an `Any` is decoded anew from its bytes. */
function useShortFloats(type: protobuf.Type): void {
  // Its code is generated at first use, as without this.
  type.setup = () => {
    const decode = protobuf.Type.prototype.setup.call(type).decode.bind(type);
    type.decode = (input, ...rest) =>
      decode(
        input instanceof protobuf.Reader
          ? input
          : new ShortFloatReader(input.length > 0 ? asBuffer(input) : Buffer.alloc(0)),
        ...rest,
      );
    return type;
  };
}

/** Every message type of the files, by its full name. */
export function loadTypes(files: readonly string[], importRoots: readonly string[]): Map<string, MessageType> {
  const types = typesIn(loadProtoFiles(files, importRoots));
  types.forEach(useShortFloats);
  return new Map(types.map((type) => [type.fullName.slice(1), codecOf(type)]));
}

function typesIn({ nestedArray }: protobuf.NamespaceBase): protobuf.Type[] {
  return nestedArray.flatMap((nested) => {
    const inner = nested instanceof protobuf.Namespace ? typesIn(nested) : [];
    return nested instanceof protobuf.Type ? [nested, ...inner] : inner;
  });
}

function codecOf(type: protobuf.Type): MessageType {
  return {
    decode({ payload, contentType }) {
      const unchanged = { payload, contentType, deviceId: undefined, properties: undefined };
      if (contentType === EMPTY_NOTIFICATION) return unchanged;
      try {
        const text = Buffer.from(protojson.toJsonString(type, type.decode(asBuffer(payload))));
        return { ...unchanged, payload: text, contentType: 'application/json' };
      } catch (error) {
        return failure('invalid-payload', `the payload is not a ${type.name}: ${messageOf(error)}`);
      }
    },
    encode({ payload }) {
      try {
        const message = protojson.fromJsonString(type, withExactIntegers(type, asBuffer(payload).toString() || '{}'));
        return { payload: new Uint8Array(type.encode(message).finish()), contentType: 'application/x-protobuf' };
      } catch (error) {
        return failure('invalid-command', `the command is not JSON for a ${type.name}: ${messageOf(error)}`);
      }
    },
  };
}
