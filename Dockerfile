FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
# Without scripts, `prepare` does not run before there is any source, and inngest-cli downloads no server.
# Optional packages must stay: the binaries of libsql and of the compiler are among them.
RUN npm ci --ignore-scripts
COPY tsconfig.json bundle.js ./
COPY functions functions
COPY src src
RUN npm run build \
  && npm prune --omit=dev --ignore-scripts \
  && rm -rf node_modules/inngest-cli \
  && chmod +x dist/src/cli/main.js

FROM node:24-slim
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
# The code stays root's, so that nothing the agent runs can change it.
RUN ln -s /app/dist/src/cli/main.js /usr/local/bin/usher \
  && install -d -o node -g node -m 700 /data /app/workspace
ENV NODE_ENV=production HOST=0.0.0.0 PORT=3000 USHER_DATA_DIR=/data
# The image's own `node` user, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
VOLUME ["/data", "/app/workspace"]
EXPOSE 3000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
  CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.PORT}/readyz`).then(({ ok }) => process.exit(ok ? 0 : 1), () => process.exit(1))"]
CMD ["usher", "start"]
