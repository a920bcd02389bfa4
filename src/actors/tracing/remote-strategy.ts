// Asks a Jaeger service how to sample.
import { Client, credentials } from '@grpc/grpc-js';
import protobuf from 'protobufjs';
import { z } from 'zod';
import type { SamplerSettings, SamplingStrategy } from '../../config/settings.ts';
import { messageOf } from '../../hono/failure.ts';
import type { Logger } from '../../observability/log.ts';

const METHOD = '/jaeger.api_v2.SamplingManager/GetSamplingStrategy';
const TIMEOUT_MS = 10_000;
const MAX_ANSWER_BYTES = 256 * 1024;

const { root } = protobuf.parse(`
  syntax = "proto3";
  message Question { string service = 1; }
  message Ratio { double ratio = 1; }
  message Rate { int32 perSecond = 1; }
  message Operation { string name = 1; Ratio by = 2; }
  message Operations { double ratio = 1; double perSecond = 2; repeated Operation operations = 3; }
  message Answer { Ratio byRatio = 2; Rate byRate = 3; Operations byOperation = 4; }
`);
const [Question, Answer] = [root.lookupType('Question'), root.lookupType('Answer')];

const ratio = z.number().min(0).max(1).default(0);
const perSecond = z.number().min(0).default(0);
const operation = z.object({ name: z.string(), by: z.object({ ratio }).prefault({}) });
const ANSWER = z.object({
  byRatio: z.object({ ratio }).optional(),
  byRate: z.object({ perSecond }).optional(),
  byOperation: z.object({ ratio, perSecond, operations: z.array(operation).default([]) }).optional(),
});

/** Calls `onStrategy` with every answer. Returns the function that stops it. */
export function pollStrategy(
  { endpoint, intervalMs }: NonNullable<SamplerSettings['remote']>,
  service: string,
  log: Logger,
  onStrategy: (strategy: SamplingStrategy) => void,
): () => void {
  const { protocol, hostname, port } = new URL(endpoint);
  const isSecure = protocol === 'https:';
  const client = new Client(
    `${hostname}:${port || (isSecure ? 443 : 80)}`,
    isSecure ? credentials.createSsl() : credentials.createInsecure(),
    { 'grpc.max_receive_message_length': MAX_ANSWER_BYTES },
  );
  const question = Buffer.from(Question.encode({ service }).finish());
  let timer: NodeJS.Timeout | undefined;
  let state: 'answering' | 'failing' | 'stopped' = 'answering';
  function answered(error: Error | null, strategy: SamplingStrategy | undefined): void {
    if (state === 'stopped') return;
    if (strategy !== undefined) onStrategy(strategy);
    else if (state === 'answering') log.warn({ endpoint, cause: messageOf(error) }, 'no sampling strategy received');
    state = strategy === undefined ? 'failing' : 'answering';
    timer = setTimeout(ask, intervalMs);
  }
  function ask(): void {
    const options = { deadline: Date.now() + TIMEOUT_MS };
    client.makeUnaryRequest(METHOD, (bytes: Buffer) => bytes, readStrategy, question, options, answered);
  }
  ask();
  return () => {
    state = 'stopped';
    clearTimeout(timer);
    client.close();
  };
}

function readStrategy(bytes: Buffer): SamplingStrategy {
  const { byRatio, byRate, byOperation } = ANSWER.parse(Answer.toObject(Answer.decode(bytes)));
  if (byOperation === undefined)
    return { ratio: byRate ? 0 : (byRatio?.ratio ?? 0), perSecond: byRate?.perSecond ?? 0 };
  const ratios = new Map(byOperation.operations.map(({ name, by }) => [name, by.ratio]));
  return { ratio: byOperation.ratio, perSecond: byOperation.perSecond, ratios };
}
