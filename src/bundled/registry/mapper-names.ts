// What a record may say about payload mappers. An adapter ignores a mapper name that it does not know.
import { z } from 'zod';

const TYPE = /^[A-Za-z_]\w*(\.[A-Za-z_]\w*)*$/;
const PREFIX = 'protobuf:';
/** No HTTP mapper is named like this: a prefix that is misspelt or set off wrongly, or a type without one. */
const ATTEMPT = /[:=;/]|^\s*proto\w*[.\s]|\.[A-Z]\w*\s*$/;

export const mapperName = z
  .string()
  .refine((name) => (name.startsWith(PREFIX) ? TYPE.test(name.slice(PREFIX.length)) : !ATTEMPT.test(name)), {
    error: 'expected the name of an HTTP mapper, or a type such as protobuf:farm.Reading',
  });

const type = z.string().regex(TYPE, 'expected a Protobuf type such as farm.Reading');

/** A tenant's `ext.protobuf`. */
export const protobufTypes = z.looseObject({
  telemetry: type.optional(),
  event: type.optional(),
  response: type.optional(),
  command: z
    .union([type, z.record(z.string(), type)], { error: 'expected a Protobuf type, or one for each command name' })
    .optional(),
});
