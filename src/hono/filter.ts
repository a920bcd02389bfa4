import { isTopicFilter, matchesFilter } from '../mqtt/topics.ts';
import { type Failure, failure } from './failure.ts';
import type { PublishTopic } from './publish-topic.ts';
import { fitsTopicLevel } from './request-id.ts';

/** The levels are kept as they were spelled, because what we publish must match the filter. */
interface FilterLevels {
  readonly text: string;
  readonly endpoint: string;
  /** Undefined for an empty level or `+`. */
  readonly tenantId: string | undefined;
  readonly deviceId: string | undefined;
  readonly anyDevice: boolean;
}

export interface CommandFilter extends FilterLevels {
  readonly kind: 'command';
  readonly request: string;
  /** The levels for the request id and the command's name. */
  readonly tail: string;
}

export interface ErrorFilter extends FilterLevels {
  readonly kind: 'error';
}

export interface NamedCommand {
  readonly deviceId: string;
  /** Empty for a one-way command. */
  readonly requestId: string;
  readonly name: string;
}

const LEVEL = String.raw`(\+|[^/+#]*)`;
const COMMAND_FILTER = new RegExp(String.raw`^(command|c)/${LEVEL}/${LEVEL}/(req|q)/(#|\+?/.+)$`, 's');
const ERROR_FILTER = new RegExp(`^(error|e)/([^/+#]*)/${LEVEL}/#$`);
const MAX_TOPIC_BYTES = 0xffff;

export function parseFilter(text: string): CommandFilter | ErrorFilter | Failure {
  const match = COMMAND_FILTER.exec(text) ?? ERROR_FILTER.exec(text);
  if (match === null || !isTopicFilter(text))
    return failure('invalid-filter', 'only command and error filters can be subscribed to');
  const [, endpoint = '', tenant, device, request, tail = ''] = match;
  const concrete = (level: string | undefined): string | undefined => (level && level !== '+' ? level : undefined);
  const [tenantId, deviceId, anyDevice] = [concrete(tenant), concrete(device), device === '+'];
  if (request === undefined) return { kind: 'error', text, endpoint, tenantId, deviceId, anyDevice };
  return {
    kind: 'command',
    text,
    endpoint,
    tenantId,
    deviceId,
    anyDevice,
    request,
    tail,
  };
}

/** Whether a filter for `subscribedId` takes a command, which may be for a device behind it. */
export function takesCommand({ anyDevice, tail }: CommandFilter, subscribedId: string, command: NamedCommand): boolean {
  if (command.deviceId !== subscribedId && !anyDevice) return false;
  return tail === '#' || matchesFilter(tail, `${command.requestId}/${command.name}`);
}

export function commandTopic(
  filter: CommandFilter,
  subscribedId: string,
  { deviceId, requestId, name }: NamedCommand,
): string | Failure {
  const device = deviceLevel(filter, subscribedId, deviceId);
  const topic = [filter.endpoint, filter.tenantId ?? '', device, filter.request, requestId, name].join('/');
  return checkedTopic(topic, [device, requestId, ...name.split('/')]);
}

/** `levels` are those of a command's topic that an application has chosen. */
export function checkedTopic(topic: string, levels: readonly string[]): string | Failure {
  if (topic !== '' && levels.every(fitsTopicLevel) && Buffer.byteLength(topic) <= MAX_TOPIC_BYTES) return topic;
  return failure('invalid-command', "the command's name or device id cannot be put in a topic");
}

export function errorTopic(
  filter: ErrorFilter,
  subscribedId: string,
  published: PublishTopic,
  correlationId: string,
  status: number,
): string {
  const device = deviceLevel(filter, subscribedId, published.deviceId ?? subscribedId);
  const correlation = fitsTopicLevel(correlationId) ? correlationId : encodeURIComponent(correlationId);
  return [filter.endpoint, filter.tenantId ?? '', device, published.label, correlation, status].join('/');
}

function deviceLevel(filter: FilterLevels, subscribedId: string, deviceId: string): string {
  return filter.deviceId ?? (deviceId === subscribedId ? '' : deviceId);
}
