package auth

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// principals is a Principal or a NotPrincipal.
type principals struct {
	everyone bool // anonymous requests too
	accounts []string
	negated  bool
}

func (p *principals) include(account string) bool {
	return (p.everyone || slices.Contains(p.accounts, account)) != p.negated
}

func parsePrincipals(element jsonValue) (principals, error) {
	p := principals{negated: element.name == "NotPrincipal", everyone: element.text == "*"}
	if p.everyone {
		return p, nil
	}
	members, err := element.members(`a principal other than "*"`)
	if err != nil {
		return p, err
	}
	if len(members) == 0 {
		return p, errors.New("the principal is empty")
	}
	for _, member := range members {
		if err := p.add(member); err != nil {
			return p, err
		}
	}
	return p, nil
}

func (p *principals) add(member jsonValue) error {
	isAWS := member.name == "AWS"
	if !isAWS && member.name != "CanonicalUser" {
		return fmt.Errorf("principals of the kind %.64q are not supported", member.name)
	}
	texts, err := member.texts(jsonValue.isString)
	if err != nil {
		return err
	}
	for _, text := range texts {
		account := text
		if isAWS {
			account = accountOfARN(text)
		}
		switch {
		case isAWS && text == "*":
			p.everyone = true
		case account == "" || strings.ContainsAny(account, "*?:/{} \t") || strings.ContainsFunc(account, isControl):
			return fmt.Errorf("invalid principal %.64q", text)
		default:
			p.accounts = append(p.accounts, account)
		}
	}
	return nil
}

// accountOfARN returns the account that an ARN names. Text that is not such an ARN is returned unchanged.
func accountOfARN(text string) string {
	if name, ok := strings.CutPrefix(text, "arn:aws:iam:::user/"); ok {
		return name
	}
	if rest, ok := strings.CutPrefix(text, "arn:aws:iam::"); ok {
		if name, ok := strings.CutSuffix(rest, ":root"); ok {
			return name
		}
	}
	return text
}
