/** Each of them makes `mooring command` store its command in the bundled registry. */
export const QUEUE_FLAGS = {
  queue: { help: 'Store it in the bundled registry until the device takes it. The next four imply this' },
  devices: {
    value: '<file>',
    replaces: '<device>',
    help: 'In place of <device>: one id on each line, or CSV with a column device-id. - is standard input',
  },
  'at-most-once': { help: 'Never send it again if it may have run' },
  'no-wait': { help: 'Succeed as soon as it is stored' },
  'idempotency-key': { value: '<key>', help: 'If a stored command has this key, follow that one and send nothing' },
} as const;
