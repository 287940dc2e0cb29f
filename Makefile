# The race detector needs a C compiler. The product does not.
RACE := $(shell command -v $$(go env CC) >/dev/null 2>&1 && [ "$$(go env CGO_ENABLED)" = 1 ] && echo -race)
LINT_VERSION := v2.16.0
LINT := bin/golangci-lint-$(LINT_VERSION)
VULNCHECK_VERSION := v1.11.0
VULNCHECK := bin/govulncheck-$(VULNCHECK_VERSION)
VULNDB ?= https://vuln.go.dev
DIST ?= dist
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
FORMATS ?= archive deb image
FUZZTIME ?= 30s
SOAKTIME ?= 1h
SEEDS ?= 200
FIRST_SEED ?= 1
COMPOSE ?= $(shell docker compose version >/dev/null 2>&1 && echo docker compose || echo docker-compose)
export FLATSTORE_IMAGE ?= flatstore
export FLATSTORE_SECRETS_DIR ?= $(CURDIR)/cluster-secrets

.PHONY: build test lint compile-macos test-processes test-postgres test-clients test-devices test-compose simulate simulate-breaks soak fuzz clean
.PHONY: vulncheck dist image secrets cluster cluster-down cluster-destroy

build:
	go build -o bin/ ./cmd/...

# All else is built as the product is, so that the dependencies are compiled once.
export CGO_ENABLED := 0
export GOFLAGS += -trimpath

test:
	CGO_ENABLED=$(if $(RACE),1,0) go test $(RACE) $$(go list ./... | grep -v '/tests$$')

# These run the product's binary, so the race detector would only slow their clients.
test-processes:
	go test -count=1 -timeout 20m ./tests

# Needs PostgreSQL's programs and PgBouncer, and starts a server of its own.
test-postgres:
	go test -count=1 -tags postgres ./internal/meta/pgkv/... ./gateway
	go test -count=1 -tags postgres -run Postgres ./tests

lint: $(LINT)
	$(LINT) run
	go vet -tags privileged,clients,compose,postgres,simulation ./...

compile-macos:
	GOOS=darwin go build ./...

$(LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv bin/golangci-lint $@

# Needs the network, unless VULNDB is a copy of the database at a file:// URL.
vulncheck: $(VULNCHECK)
	$(VULNCHECK) -db '$(VULNDB)' ./...

$(VULNCHECK):
	GOBIN=$(CURDIR)/bin go install golang.org/x/vuln/cmd/govulncheck@$(VULNCHECK_VERSION)
	mv bin/govulncheck $@

# Needs aws-cli, curl, restic, rclone, s3cmd, Chromium, nginx, dpkg-deb and systemd-analyze.
test-clients:
	go test -count=1 -timeout 30m -tags clients -run 'AWSCLI|Restic|Rclone|S3cmd|Chromium|Nginx|Installed' ./tests

# Needs root, for loop devices.
test-devices:
	go test -count=1 -p 1 -tags privileged -run 'Device|FileSystem' ./internal/base/device/... ./tractserver/... ./tests

# Needs Docker, Compose and aws-cli.
test-compose:
	go test -count=1 -timeout 20m -tags compose -run Compose ./tests

simulate:
	go run ./tests/simulation -seeds $(SEEDS) -first-seed $(FIRST_SEED)

# Plants known bugs, one at a time, and fails unless the simulation finds each.
simulate-breaks:
	go run ./tests/simulation -seeds $(SEEDS) -first-seed $(FIRST_SEED) -breaks .

# Needs Linux.
soak:
	FLATSTORE_TEST_DURATION=$(SOAKTIME) go test -count=1 -timeout 0 -v -run HistoriesAreLinearizable ./tests

fuzz:
	@set -e; for package in $$(go list ./...); do \
		for target in $$(go test -list '^Fuzz' $$package | grep '^Fuzz'); do \
			go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) $$package; \
		done; \
	done

# Needs Linux; and dpkg-deb and Docker, for those formats.
dist:
	DIST='$(DIST)' PLATFORMS='$(PLATFORMS)' FORMATS='$(FORMATS)' deploy/packaging/dist

image:
	mkdir -p bin/image/writable/data bin/image/writable/tmp
	arch=$$(docker version --format '{{.Server.Arch}}') && \
		GOOS=linux GOARCH=$$arch go build -o bin/image/flatstore ./cmd/flatstore
	chmod -R 755 bin/image
	docker build --quiet --tag "$$FLATSTORE_IMAGE" .

# Compose mounts each file with its owner and mode, and the containers run as another
# user. So the files are readable, and it is their directory that keeps them private.
secrets:
	@set -e; umask 077; mkdir -p "$$FLATSTORE_SECRETS_DIR"; cd "$$FLATSTORE_SECRETS_DIR"; chmod 700 .; \
	generate() { \
		[ ! -s $$1 ] || return 0; \
		od -An -v -tx1 -N$$2 /dev/urandom | tr -d ' \n' >$$1.new; chmod 644 $$1.new; mv $$1.new $$1; \
	}; \
	generate access-key 10; generate secret-key 20; generate cluster-secret 32; generate master-key 32

cluster: image secrets
	$(COMPOSE) up -d
	@set -e; containers=$$($(COMPOSE) ps -q); tries=120; \
	health() { docker inspect --format '{{.Name}} {{.State.Health.Status}}' $$containers; }; \
	until states=$$(health) && ! echo "$$states" | grep -qv ' healthy$$'; do \
		tries=$$((tries - 1)); sleep 1; \
		[ $$tries -gt 0 ] || { health; echo "The cluster is not healthy: see $(COMPOSE) logs"; exit 1; } >&2; \
	done
	@set -e; gateway=$$(docker inspect --format '{{.Name}}' $$($(COMPOSE) ps -q gateway1)); gateway=$${gateway#/}; \
	secrets=$$(cd "$$FLATSTORE_SECRETS_DIR" && pwd | sed "s/'/'\\\\''/g"); \
	printf '%s\n' "" "The cluster is up. To use it with aws-cli and see its state, paste:" "" \
		"  export AWS_ACCESS_KEY_ID=\"\$$(cat '$$secrets/access-key')\"" \
		"  export AWS_SECRET_ACCESS_KEY=\"\$$(cat '$$secrets/secret-key')\"" \
		"  export AWS_ENDPOINT_URL=http://$$(docker port $$gateway 9000) AWS_DEFAULT_REGION=us-east-1" \
		"  aws --endpoint-url \"\$$AWS_ENDPOINT_URL\" s3 mb s3://photos" \
		"  docker exec $$gateway flatstore status" ""

cluster-down:
	$(COMPOSE) down

# Deletes all the cluster's data.
cluster-destroy:
	$(COMPOSE) down --volumes
	[ -z "$$(docker image ls --quiet "$$FLATSTORE_IMAGE")" ] || docker image rm "$$FLATSTORE_IMAGE"

clean:
	rm -rf bin dist
