// Where an AMQP message carries its trace context.
import type { PeerSettings } from '../config/settings.ts';
import { isObject } from '../hono/json.ts';
import { readTraceContext, type TraceContext } from '../hono/trace-context.ts';
import { ByteWriter } from '../util/byte-writer.ts';
import { Encoded } from './decoder.ts';
import { Encoder } from './encoder.ts';
import type { Message, ReceivedMessage } from './message.ts';

const ANNOTATION = 'x-opt-trace-context';

const scratch = new ByteWriter(256);
const encoder = new Encoder(scratch);

export function withTraceContext<Carrier extends Message>(
  message: Carrier,
  context: TraceContext | undefined,
  place: PeerSettings['traceCarrier'],
): Carrier {
  if (context === undefined) return message;
  if (place === 'properties') return { ...message, properties: { ...message.properties, ...context } };
  encoder.map(context, 'symbol');
  return { ...message, annotations: { ...message.annotations, [ANNOTATION]: new Encoded(scratch.take()) } };
}

export function traceContextOf({ annotations, properties }: ReceivedMessage): TraceContext | undefined {
  const annotated = annotations[ANNOTATION];
  const fields = isObject(annotated) && Object.keys(annotated).length > 0 ? annotated : properties;
  return readTraceContext((name) => fields[name]);
}
