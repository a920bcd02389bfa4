// Fields that the bundled registry adds to Hono's secrets, and that Mooring's adapters obey.

/**
 * In `x509-cert` credentials, a time: a certificate whose validity starts earlier has been replaced. Hono's
 * `not-before` cannot say this, since its users may have set that to the time of registration.
 */
export const ISSUED_SINCE = 'mooring-issued-since';

/** If true, the password counts only for a client on the adapter's own machine. */
export const LOOPBACK_ONLY = 'mooring-loopback-only';
