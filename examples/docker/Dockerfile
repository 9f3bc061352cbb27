# One image for the example's web process and its workers. Debian, as Temporal's native module needs glibc.
FROM node:22.14.0-bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/*
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
# This also builds the workflow bundle, so that a worker starts without webpack.
RUN npm run build
USER node
CMD ["node", "--import", "tsx", "examples/site/server.ts"]
