# An image that takes the place of Hono's MQTT adapter. See docs/deployment.md.
# The base needs glibc, libatomic, a shell, npm, and Node 20 or newer.
ARG BASE_IMAGE=docker.io/library/node:26-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /opt/mooring
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY LICENSE tsconfig.json container/image.properties ./
COPY bin bin
COPY scripts/build-console.js scripts/
COPY workers workers
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund && chmod -R a+rX .

FROM ${BASE_IMAGE}
COPY --from=build /opt/mooring /opt/mooring
# The adapter runs on the Node that came with its dependencies, whichever one the base has.
RUN ln -sf /opt/mooring/node_modules/node-linux-*/bin/node /usr/local/bin/node \
 && ln -s /opt/mooring/bin/mooring.js /usr/local/bin/mooring \
 && mkdir -p /opt/hono /var/lib/mooring \
 && chmod 1777 /var/lib/mooring \
 && mooring --version

WORKDIR /opt/hono
USER 65532:0
EXPOSE 1883 8883 8088
ENTRYPOINT ["/usr/local/bin/node", "/opt/mooring/bin/mooring.js", "serve"]
