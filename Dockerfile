FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
# The `prepare` script builds, and the sources are not here yet.
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build && rm -rf .next/cache
# Next and React are development dependencies of the package, but this image serves the pages too.
# "*" keeps the versions that the lock file chose.
RUN npm pkg delete devDependencies peerDependencies peerDependenciesMeta \
 && npm pkg set "dependencies.next=*" "dependencies.react=*" "dependencies.react-dom=*" \
 && npm prune --ignore-scripts --no-audit --no-fund \
 && ln -s ../../dist/cli/main.js node_modules/.bin/postern

FROM node:24-slim
WORKDIR /app
# glibc gives each thread a heap of its own, and sharp's threads leave those large and fragmented.
ENV NODE_ENV=production \
    NEXT_TELEMETRY_DISABLED=1 \
    MALLOC_ARENA_MAX=1 \
    HOST=0.0.0.0 \
    PORT=3000 \
    GATEWAY_SECRETS_FILE=/data/secrets.env \
    PATH=/app/node_modules/.bin:$PATH
# A new named volume takes its owner from this folder.
RUN mkdir -m 700 /data && chown node:node /data
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/package.json /app/next.config.ts /app/tsconfig.json ./
COPY --from=build /app/public public
COPY --from=build /app/config config
COPY --from=build /app/dist dist
COPY --from=build /app/.next .next
USER node
EXPOSE 3000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
  CMD ["node", "-e", "const { PORT, GATEWAY_HEALTH_PATH } = process.env; fetch('http://127.0.0.1:' + PORT + (GATEWAY_HEALTH_PATH || '/api/health')).then((reply) => process.exit(reply.ok ? 0 : 1), () => process.exit(1))"]
CMD ["postern", "serve", "--next"]
