/** The launcher sets this in the adapter's environment when it listens on the adapter's behalf. */
export const CLUSTER_PROXY_VARIABLE = 'MOORING_FRONT';
