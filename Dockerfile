# Any image with Node 24, npm and a shell. Pin it by digest, from your own mirror.
ARG NODE_IMAGE=node:24-bookworm-slim

FROM ${NODE_IMAGE} AS build
WORKDIR /opt/line-signer
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build \
 && npm ci --omit=dev --omit=optional --ignore-scripts \
 && mkdir /out /out/deploy \
 && mv LICENSE package.json dist node_modules /out \
 && mv deploy/compose /out/deploy \
 && chmod -R a+rX,go-w /out

FROM ${NODE_IMAGE}
COPY --from=build /out /opt/line-signer
# A new volume takes its owner from the folder that it is mounted on.
RUN rm -rf /usr/local/lib/node_modules /usr/local/bin/npm /usr/local/bin/npx /usr/local/bin/corepack \
      /usr/local/bin/yarn* /opt/yarn* \
 && ln -s /opt/line-signer/dist/cli/main.js /usr/local/bin/line-signer \
 && mkdir -p /etc/line-signer /var/lib/line-signer \
 && chown 10001:10001 /var/lib/line-signer
# Left alone, Node lets garbage take far more memory than the signer needs. A heap under 2 GB grows in smaller steps.
ENV NODE_OPTIONS="--max-semi-space-size=8 --max-old-space-size=1536"
ENV NODE_ENV=production LINE_SIGNER_CONFIG=/etc/line-signer/signer.yaml
USER 10001:10001
EXPOSE 8443
# Needs `ops` on port 9464 in signer.yaml.
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s \
  CMD ["node", "-e", "http.get('http://127.0.0.1:9464/readyz', (r) => r.on('end', () => process.exit(r.statusCode === 200 ? 0 : 1)).pipe(process.stdout)).on('error', (e) => { console.log('no answer on the ops port:', e.message); process.exit(1); })"]
ENTRYPOINT ["line-signer"]
CMD ["serve"]
