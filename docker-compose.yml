# Made by `bcpfs init --for compose`. Run `docker compose up`, and open
# http://127.0.0.1:8100. `down` keeps keys and chains; `down --volumes` does not.

x-container: &container
  image: ${BCPFS_IMAGE:-bcpfs}
  # `setup` builds it. Compose would otherwise ask a registry for it first.
  pull_policy: never
  init: true
  read_only: true
  cap_drop: [ALL]
  logging:
    driver: json-file
    options: {max-size: "10m", max-file: "3"}
  security_opt: ['no-new-privileges:true']
x-service: &service
  <<: *container
  restart: unless-stopped
  # The name of a stopped service then fails at once, and is not looked up outside.
  dns_search: .
  dns_opt: ['ndots:1']
  depends_on:
    setup: {condition: service_completed_successfully}
x-operator: &operator
  <<: *service
  command: [node, /node]
  healthcheck:
    test: [CMD, python, -m, bcpfs.deploy.probe, 'http://127.0.0.1:8101/readyz']
    interval: "10s"
    timeout: "10s"
    start_period: "60s"
services:
  # Makes the keys and genesis on first start, and exits. It alone sees every volume.
  setup:
    <<: *container
    build:
      context: .
      # Taken from the environment, if it is set there.
      args: [BASE_IMAGE]
    network_mode: none
    command:
      - init
      - /volumes
      - --for=volumes
      - --operators=4
      - --users=10
      - --regions=1
      - --mode=${BCPFS_MODE:-paper}
      - --fairness=${BCPFS_FAIRNESS:-}
      - --slot-ms=${SLOT_MS:-}
    volumes:
      - op1:/volumes/op1
      - op2:/volumes/op2
      - op3:/volumes/op3
      - op4:/volumes/op4
      - radio:/volumes/radio
      - dashboard:/volumes/dashboard
  op1:
    <<: *operator
    volumes: ['op1:/node']
    ports: ["127.0.0.1:${OP1_PORT:-8101}:8101"]
  op2:
    <<: *operator
    volumes: ['op2:/node']
    ports: ["127.0.0.1:${OP2_PORT:-8102}:8101"]
  op3:
    <<: *operator
    volumes: ['op3:/node']
    ports: ["127.0.0.1:${OP3_PORT:-8103}:8101"]
  op4:
    <<: *operator
    volumes: ['op4:/node']
    ports: ["127.0.0.1:${OP4_PORT:-8104}:8101"]
  # Every operator's O-DU, emulated. It takes the flags of `bcpfs radio`.
  radio:
    <<: *service
    command:
      - radio
      - --genesis=/run/bcpfs/genesis.json
      - --wait-s=600
      - --node=op1=http://op1:8101
      - --token-file=op1=/run/bcpfs/op1.token
      - --node=op2=http://op2:8101
      - --token-file=op2=/run/bcpfs/op2.token
      - --node=op3=http://op3:8101
      - --token-file=op3=/run/bcpfs/op3.token
      - --node=op4=http://op4:8101
      - --token-file=op4=/run/bcpfs/op4.token
    volumes: ['radio:/run/bcpfs:ro']
  # Sends a browser on to op1's dashboard with a read-only token; /op2 goes to op2's.
  dashboard:
    <<: *service
    command:
      - redirect
      - /run/bcpfs
      - op1=http://127.0.0.1:${OP1_PORT:-8101}
      - op2=http://127.0.0.1:${OP2_PORT:-8102}
      - op3=http://127.0.0.1:${OP3_PORT:-8103}
      - op4=http://127.0.0.1:${OP4_PORT:-8104}
      - --listen=0.0.0.0:8100
      - --published-port=${DASHBOARD_PORT:-8100}
    volumes: ['dashboard:/run/bcpfs:ro']
    ports: ["127.0.0.1:${DASHBOARD_PORT:-8100}:8100"]
    # Apart from the operators, who must not get each other's tokens from it.
    networks: [dashboard]
    healthcheck:
      test: [CMD, python, -m, bcpfs.deploy.probe, 'http://127.0.0.1:8100/healthz']
      interval: "30s"
      timeout: "10s"
networks: {dashboard: null}
volumes: {op1: null, op2: null, op3: null, op4: null, radio: null, dashboard: null}
