package integration_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"

	"mcastd/integration/lab"
	"mcastd/internal/client"
	"mcastd/kernel/netlab/netlabtest"
)

const (
	textKey      = "hunter2"
	hexKey       = "68:75:6e:74:65:72:32"
	keyedPeer    = lab.MSDP + "/peers/peer[address=192.0.2.2]"
	chainedKey   = "/key-chains/key-chain[name=chain]/key[key-id=2]"
	configOfKeys = `{
		"key-chains": {"key-chain": [{"name": "chain", "key": [
			{"key-id": "1", "crypto-algorithm": "md5", "key-string": {"keystring": "` + textKey + `-chain"}},
			{"key-id": "2", "crypto-algorithm": "md5", "key-string": {"hexadecimal-string": "` + hexKey + `"}}]}]},
		"routing": {"control-plane-protocols": {"control-plane-protocol": [{"type": "msdp", "name": "main", "msdp": {"peers": {"peer": [
			{"address": "192.0.2.2", "authentication": {"key": "` + textKey + `-peer", "crypto-algorithm": "md5"}},
			{"address": "192.0.2.3", "authentication": {"key-chain": "chain"}}]}}}]}}}`
)

func TestKeysNeverComeBackOut(t *testing.T) {
	t.Parallel()
	r := lab.New(t).Router("r", "--log-level", "debug")
	ctx := netlabtest.Context(t)
	var seen strings.Builder

	for change, err := range r.Client.Watch(ctx, "/") {
		netlabtest.Must(t, err)
		fmt.Fprintln(&seen, change.Path, change.Text())
		if change.Kind == client.Synced {
			r.Replace("/", configOfKeys)
			r.Update(keyedPeer+"/authentication/key", "%q", textKey+"-changed")
			setNote(r, "the end")
		} else if change.Text() == "the end" {
			break
		}
	}
	fmt.Fprintln(&seen, r.Leaves("/"))
	for _, path := range []string{"/", keyedPeer + "/authentication/key", chainedKey + "/key-string/*", "/.../keystring"} {
		parsed, err := client.ParsePath(path)
		netlabtest.Must(t, err)
		for _, encoding := range []gnmi.Encoding{gnmi.Encoding_JSON, gnmi.Encoding_JSON_IETF, gnmi.Encoding_PROTO} {
			for _, kind := range []gnmi.GetRequest_DataType{gnmi.GetRequest_ALL, gnmi.GetRequest_CONFIG} {
				reply, err := r.Client.GNMI.Get(ctx, &gnmi.GetRequest{Path: []*gnmi.Path{parsed}, Type: kind, Encoding: encoding})
				netlabtest.Must(t, err)
				fmt.Fprintln(&seen, reply)
			}
		}
	}

	for _, mistake := range []struct{ path, value string }{
		{keyedPeer + "/authentication/key", `"` + strings.Repeat(textKey, 20) + `"`},
		{keyedPeer + "/authentication/key", `"` + textKey + `\u0001"`},
		{keyedPeer + "/authentication/key", `["` + textKey + `"]`},
		{keyedPeer + "/authentication/key", `{"` + textKey + `": 1}`},
		{keyedPeer + "/authentication", `"` + textKey + `"`},
		{keyedPeer + "/authentication", `{"key": "` + textKey + `"`},
		{keyedPeer + "/authentication", `{"key": ` + textKey + `}`},
		{keyedPeer + "/authentication", `{"key:` + textKey + `": null}`},
		{keyedPeer + "/authentication", `{"kye": "` + textKey + `"}`},
		{keyedPeer + "/authentication", `{"key": "` + textKey + `", "key-chain": "chain"}`},
		{keyedPeer + "/authentication", `{"key": "ab", "` + textKey + `": null}`},
		{keyedPeer + "/authentication/key/" + textKey, `""`},
		{keyedPeer + "/authentication/key=" + textKey, `""`},
		{chainedKey + "/key-string", `"` + textKey + `"`},
		{chainedKey + "/key-string/hexadecimal-string", `"` + textKey + `"`},
		{"/", `"{\"key\": \"` + textKey + `\"}}"`},
	} {
		err := r.Client.Update(ctx, mistake.path, []byte(mistake.value))
		if err == nil {
			t.Errorf("%s took %s", mistake.path, mistake.value)
		}
		fmt.Fprintln(&seen, err)
	}

	expectWords(t, seen.String(), "********")
	for line := range strings.Lines(seen.String() + r.Log()) {
		if strings.Contains(line, textKey) || strings.Contains(line, hexKey) {
			t.Errorf("a key came out: %.400s", line)
		}
	}
}

func TestReplaceWithWhatGetReturnedKeepsTheKeys(t *testing.T) {
	t.Parallel()
	r := lab.New(t).Router("r")
	r.Replace("/", configOfKeys)
	config, err := r.Client.Get(netlabtest.Context(t), "/", gnmi.GetRequest_CONFIG)
	netlabtest.Must(t, err)
	setNote(r, "to be replaced")
	r.Replace("/", "%s", config)
	expectNote(t, r, "")
	expectWords(t, string(readBytes(t, r.StateDir, "config.json")), textKey+"-chain", textKey+"-peer", hexKey)

	// Elsewhere the placeholder stands for nothing, and must not become the key.
	r.Delete("/")
	expectWords(t, fmt.Sprint(r.Client.Replace(netlabtest.Context(t), "/", config)), "InvalidArgument", "give the key itself")
}
