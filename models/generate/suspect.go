package main

import (
	"regexp"
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
)

// These only raise a suspicion, which stops the generator until the leaf has a mark. They decide nothing.
var (
	secretNames  = regexp.MustCompile(`passw|passphrase|passcode|secret|credential|token|(^|-)(psk|pwd|pass|pin)($|-)`)
	keyNames     = regexp.MustCompile(`key|auth|crypt|community|private|hash|digest|md5|hmac|cookie`)
	timerNames   = regexp.MustCompile(`expir|remaining|elapsed|timeout|(^|-)(up-?time|timer?|age|idle|next|left|since|silence)($|-)`)
	timeUnits    = regexp.MustCompile(`second|minute|hour|day|^[mun]?s$`)
	counterNames = regexp.MustCompile(`packet|pkts|octets|bytes|drop|discard|error|failure|statistics|counters|(^|-)(count|rate|sent|received)($|-)`)
)

// leaf is a leaf or a leaf-list.
type leaf struct{ *yang.Entry }

// suspect returns what an unmarked leaf looks like.
func (l leaf) suspect() mark {
	names := l.names()
	switch {
	case l.hasKind(yang.Ystring, yang.Ybinary) && (l.deniedToAll() || slices.ContainsFunc(names, keyNames.MatchString)),
		(l.hasKind(yang.Ystring, yang.Ybinary) || l.isNumber()) && slices.ContainsFunc(names, secretNames.MatchString):
		return secret
	case !l.isMeasurement() || !l.isNumber():
		return plain
	case timerNames.MatchString(l.Name) || timeUnits.MatchString(l.units()) || l.derivesFrom("timeticks", "timeticks64"):
		return timer
	case slices.ContainsFunc(names, counterNames.MatchString):
		return counter
	}
	return plain
}

// names returns those of the leaf, of its type, and of the containers between it and its list.
func (l leaf) names() []string {
	names := []string{strings.ToLower(l.Name), strings.ToLower(l.Type.Name)}
	for above := l.Parent; above.Parent != nil && !above.IsList(); above = above.Parent {
		names = append(names, strings.ToLower(above.Name))
	}
	return names
}

// deniedToAll reports whether the leaf or its parent is sensitive by RFC 8341 §3.2.3.
func (l leaf) deniedToAll() bool {
	return slices.ContainsFunc(slices.Concat(l.Exts, l.dataParent().Exts), func(s *yang.Statement) bool {
		return strings.HasSuffix(s.Keyword, ":default-deny-all")
	})
}

func (l leaf) dataParent() *yang.Entry {
	parent := l.Parent
	for parent.IsChoice() || parent.IsCase() {
		parent = parent.Parent
	}
	return parent
}

func (l leaf) isKey() bool { return slices.Contains(strings.Fields(l.Parent.Key), l.Name) }

func (l leaf) inNotification() bool {
	for above := l.Parent; above != nil; above = above.Parent {
		if above.Kind == yang.NotificationEntry {
			return true
		}
	}
	return false
}

// isMeasurement reports whether the leaf is state that can change while its entry stays.
func (l leaf) isMeasurement() bool { return l.ReadOnly() && !l.isKey() && !l.inNotification() }

// canBeSecret reports whether a placeholder can stand for the leaf wherever it is read.
func (l leaf) canBeSecret() bool {
	return l.IsLeaf() && l.Type.Kind == yang.Ystring && len(l.DefaultValues()) == 0 && !l.ReadOnly() && !l.isKey() && !l.inNotification()
}

func (l leaf) isNumber() bool {
	return l.hasKind(yang.Yuint8, yang.Yuint16, yang.Yuint32, yang.Yuint64, yang.Yint8, yang.Yint16, yang.Yint32, yang.Yint64, yang.Ydecimal64)
}

func (l leaf) hasKind(kinds ...yang.TypeKind) bool {
	var has func(*yang.YangType) bool
	has = func(t *yang.YangType) bool { return slices.Contains(kinds, t.Kind) || slices.ContainsFunc(t.Type, has) }
	return has(l.Type)
}

func (l leaf) derivesFrom(typedefs ...string) bool {
	for t := l.Type; t != nil; t = t.Base.YangType {
		if slices.Contains(typedefs, t.Name) {
			return true
		}
		if t.Base == nil || t.Base.YangType == t {
			break
		}
	}
	return false
}

func (l leaf) units() string {
	if statement, ok := l.Node.(*yang.Leaf); ok && statement.Units != nil {
		return statement.Units.Name
	}
	return l.Type.Units
}
