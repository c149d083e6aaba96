package protocols

import (
	"context"
	"errors"
	"net/netip"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"mcastd/kernel"
	"mcastd/proto/actions"
	"mcastd/protocols/igmpmld"
	"mcastd/protocols/msdp"
)

// Actions returns the service that carries out the models' actions.
func (r *Router) Actions() actions.ActionsServer { return actionService{router: r} }

type actionService struct {
	actions.UnimplementedActionsServer
	router *Router
}

func (s actionService) ClearPeer(_ context.Context, request *actions.ClearPeerRequest) (*actions.ClearPeerResponse, error) {
	address, err := parseAddress("address", request.GetAddress())
	if err != nil {
		return nil, err
	}
	return &actions.ClearPeerResponse{}, act(s.router.defaultInstance.msdp, func(w *msdp.Worker) error { return w.ClearPeer(address) })
}

func (s actionService) ClearAllPeers(context.Context, *actions.ClearAllPeersRequest) (*actions.ClearAllPeersResponse, error) {
	return &actions.ClearAllPeersResponse{}, act(s.router.defaultInstance.msdp, (*msdp.Worker).ClearAllPeers)
}

func (s actionService) ClearSACache(_ context.Context, request *actions.ClearSACacheRequest) (*actions.ClearSACacheResponse, error) {
	filter := msdp.CacheFilter{PeerAS: request.PeerAs}
	var err error
	if text := request.GetGroup(); text != "" {
		filter.Group, err = parseAddress("group", text)
	}
	if text := request.GetSourceAddr(); err == nil && text != "" && text != "*" {
		filter.Source, err = parseAddress("source_addr", text)
	}
	if text := request.GetPeerAddress(); err == nil && text != "" {
		filter.Peer, err = parseAddress("peer_address", text)
	}
	if err != nil {
		return nil, err
	}
	return &actions.ClearSACacheResponse{}, act(s.router.defaultInstance.msdp, func(w *msdp.Worker) error {
		_, err := w.ClearSACache(filter)
		return err
	})
}

func (s actionService) ClearGroups(_ context.Context, request *actions.ClearGroupsRequest) (*actions.ClearGroupsResponse, error) {
	var family kernel.Family
	switch request.GetProtocol() {
	case actions.ClearGroupsRequest_PROTOCOL_IGMP:
		family = kernel.IPv4
	case actions.ClearGroupsRequest_PROTOCOL_MLD:
		family = kernel.IPv6
	default:
		return nil, status.Error(codes.InvalidArgument, "protocol must be PROTOCOL_IGMP or PROTOCOL_MLD")
	}
	return &actions.ClearGroupsResponse{}, act(s.router.defaultInstance.members[family], func(w *igmpmld.Worker) error {
		return w.ClearGroups(igmpmld.ClearRequest{
			Interface: request.GetInterfaceName(), AllInterfaces: request.GetAllInterfaces(),
			Group: request.GetGroupAddress(), Source: request.GetSourceAddress(),
		})
	})
}

func parseAddress(field, text string) (netip.Addr, error) {
	address, err := netip.ParseAddr(text)
	if err != nil {
		return netip.Addr{}, status.Errorf(codes.InvalidArgument, "%s: %.64q is not an IP address", field, text)
	}
	return address, nil
}

// act runs an action in a worker's turn, and gives its error the code that actions.proto promises.
func act[W any](on looped[W], action func(W) error) (err error) {
	on.call(func(w W) { err = action(w) })
	switch {
	case err == nil:
		return nil
	case errors.Is(err, msdp.ErrNotConfigured), errors.Is(err, igmpmld.ErrNotConfigured):
		return status.Error(codes.FailedPrecondition, err.Error())
	case errors.Is(err, msdp.ErrNotFound), errors.Is(err, igmpmld.ErrNotFound):
		return status.Error(codes.NotFound, err.Error())
	}
	return status.Error(codes.InvalidArgument, err.Error())
}
