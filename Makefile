# The race detector needs a C compiler. The product does not.
RACE := $(shell command -v $$(go env CC) >/dev/null 2>&1 && [ "$$(go env CGO_ENABLED)" = 1 ] && echo -race)
LINT_VERSION := v2.15.0
LINT := bin/golangci-lint-$(LINT_VERSION)
FUZZTIME ?= 30s

.PHONY: build test lint test-clients test-devices fuzz clean

build:
	CGO_ENABLED=0 go build -trimpath -o bin/flatstore ./cmd/flatstore

test:
	go test $(RACE) ./...

lint: $(LINT)
	$(LINT) run
	go vet -tags privileged,awscli ./...
	GOOS=darwin go vet ./...

$(LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv bin/golangci-lint $@

# Needs aws-cli and curl.
test-clients:
	go test -count=1 -timeout 30m -tags awscli -run AWSCLI ./tests

# Needs root, for loop devices.
test-devices:
	go test -count=1 -p 1 -tags privileged -run 'Device|FileSystem' ./tractserver/... ./tests

fuzz:
	@set -e; for package in $$(go list ./...); do \
		for target in $$(go test -list '^Fuzz' $$package | grep '^Fuzz'); do \
			go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) $$package; \
		done; \
	done

clean:
	rm -rf bin
