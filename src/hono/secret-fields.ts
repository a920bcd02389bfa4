// Fields that the bundled registry adds to Hono's secrets, and that Mooring's adapters obey.

/**
 * In `x509-cert` credentials, a time: a certificate whose validity starts no later has been replaced, unless it is
 * the registered one. Hono's `not-before` cannot say this, since its users may have set that to the time of
 * registration.
 */
export const ISSUED_AFTER = 'mooring-issued-after';

/** Beside that time, the SHA-256 digest of the registered certificate, in Base64. */
export const CERTIFICATE_DIGEST = 'mooring-certificate-sha256';

/** If true, the password counts only for a client on the adapter's own machine. */
export const LOOPBACK_ONLY = 'mooring-loopback-only';
