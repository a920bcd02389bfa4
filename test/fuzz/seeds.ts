export const TOPICS = ['t', 'telemetry/T/D', 't/U/D', 'e//D/?hono-ttl=10&content-type=a%2Fb', 'c/T/D/s/003abcapp/200'];
export const FILTERS = [
  'command///req/#',
  'c/T/+/q/#',
  'command/+/+/req/#',
  'c//D/q/+/config',
  'error/T/D/#',
  'e//+/#',
];
export const REQUEST_IDS = ['003abcapp1', '1017r9', '203abc', '00Corder-0000424711'];
