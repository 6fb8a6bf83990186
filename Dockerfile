# Builds from a clone, and from an installed package, which has dist/ and no sources.
FROM node:24-alpine AS build
WORKDIR /app
COPY . .
RUN if [ -d src ]; then npm run build; fi

FROM node:24-alpine AS dependencies
WORKDIR /app
COPY --from=build /app/package.json /app/dist/package-lock.json ./
RUN npm ci --ignore-scripts --omit=dev --no-audit --no-fund

FROM node:24-alpine
ENV NODE_ENV=production
# Where commands such as `vixy reload` find the address and the admin token.
ENV VIXY_CONFIG=/etc/vixy/config.toml
WORKDIR /app
COPY package.json LICENSE ./
COPY page page
COPY --from=dependencies /app/node_modules node_modules
COPY --from=build /app/dist dist
RUN ln -s /app/dist/cli/main.js /usr/local/bin/vixy
# A volume for the state file takes its owner from this folder.
RUN mkdir -p /var/lib/vixy && chown 1000:1000 /var/lib/vixy

# The image's user `node`, by number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 8080

# Change the URL together with the port of `-l`.
ENV VIXY_HEALTH_URL=http://127.0.0.1:8080/health
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s \
  CMD ["node", "-e", "fetch(process.env.VIXY_HEALTH_URL).then((r) => process.exit(r.ok ? 0 : 1), () => process.exit(1))"]

# No shell in between: the daemon itself gets the signal, and finishes its requests.
STOPSIGNAL SIGTERM
ENTRYPOINT ["vixy"]
CMD ["-c", "/etc/vixy/config.toml", "-l", "0.0.0.0:8080"]
